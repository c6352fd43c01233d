"""CliffPhys learns from the chests in the default's camera and depth scenes."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from breathcam.features.series import RECENT
from breathcam.frame import Array
from breathcam.papers.chest import TRAITS, Chest, chest_in
from breathcam.papers.chest_field import FRAMES, SIDE, USUAL, paint
from breathcam_export.data.dataset import cached, stack
from breathcam_export.data.windows import Window
from breathcam_export.networks.cliffphys import SIZES, CliffPhys, negative_pearson, scaled
from breathcam_export.networks.readout import Whole
from breathcam_export.papers import chests, data, teach
from breathcam_export.papers.plan import Plan
from breathcam_export.training import fit
from breathcam_export.training.fit import Batch

FRONT_END = "flow-field/2"
INPUTS = ("field", "seen", "traits")
CLIPS = chests.CAMERA_CLIPS | {"depth": 140, "far-depth": 200}
PARTS = "series", "places", "directions"  # that a field is painted from
STEPS = 400
BATCH = 8
PAINTED = 1500  # windows whose whole field the network is asked of; each is 10 MB


def training_data(plan: Plan) -> str:
    return "the chests found in the default model's simulated camera and depth scenes"


def build(plan: Plan, stage: str = "train") -> Whole:
    positive, negative = map(int, plan.algebra.split(","))
    return Whole(CliffPhys(SIZES[plan.size], (positive, negative)), 1 + TRAITS)


def _chests(plan: Plan, split: str) -> Window:
    def compact(chest: Chest, labels: Window) -> Window:
        return chest._replace(series=chest.series.astype(np.float16))._asdict() | labels

    def make() -> Window:
        own = [
            compact(chest_in(cells, np.ones(len(cells.places), bool)), labels)
            for _, _, cells, labels in chests.recorded(plan, split)
        ]
        found = () if own and split == "test" else chests.simulated(plan, split, CLIPS)
        return stack(data.mixed([compact(*one) for one in found], own))

    return cached(plan.work / "data" / f"chests-{split}.npz", make)


def _painted(found: Window, rows: Array) -> Window:
    def field(row: int) -> Array:
        return paint(Chest(*(found[key][row].astype(np.float32) for key in Chest._fields)))

    labels = {key: values[rows] for key, values in found.items() if key not in PARTS}
    return {"field": data.Lazy(field, rows.tolist()), **labels}  # type: ignore[dict-item]


def _some(found: Window) -> Window:
    count = len(found["rate"])
    return _painted(found, np.arange(0, count, 1 + count // PAINTED))


def windows(plan: Plan, split: str) -> Window:
    return _some(_chests(plan, split))


def _plain_lessons(model: Whole, found: Window, signals: Array) -> Window:
    """More lessons than could be painted. The network is linear, so its answer to one step of
    flow gives its answer to any signal."""
    pulse = torch.zeros(1, 3, SIDE, SIDE, FRAMES)
    pulse[:, 1:, :, :, FRAMES // 2 : FRAMES // 2 + FRAMES // RECENT] = 1
    with torch.no_grad():
        answer = model.network(pulse, torch.ones(1, RECENT)).wave[0]
    kernel = (answer[RECENT // 2 - 16 : RECENT // 2 + 17] - answer[0]).flip(0)[None, None]

    def ask(batch: Batch) -> Batch:
        raw = functional.conv1d(batch["signals"][:, None], kernel, padding="same")[:, 0]
        return teach.lesson(scaled(raw, batch["seen"]), batch)

    labels = {key: values for key, values in found.items() if key not in PARTS}
    return fit.apply(ask, labels | {"signals": np.tanh(USUAL * signals)}, "plain signals")


def train(plan: Plan) -> Whole:
    model, found = plan.begun(build(plan)), _chests(plan, "train")
    signals, speeds = found["series"].sum(1, np.float32), np.gradient(found["wave"], axis=1)
    sizes = np.linalg.norm(signals, axis=1) * np.linalg.norm(speeds, axis=1) + 1e-9
    # The loss knows nothing of an empty room, so it learns from the third that show a breath best.
    plain = np.argsort((signals * speeds).sum(1) / sizes)[-len(signals) // 3 :]

    def loss(batch: Batch) -> Tensor:
        return negative_pearson(model.network(batch["field"], batch["seen"]).wave, batch["wave"])

    teach.run(plan, "network", model.network, loss, _painted(found, plain), STEPS, BATCH)
    painted = teach.lessons(model, _some(found), "field", BATCH)
    teach.teach_readout(plan, model, *[painted] * 2, _plain_lessons(model, found, signals))
    return model
