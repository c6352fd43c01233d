"""DeepRespNet learns from the chests in the default's scenes, with a simulated face."""

import numpy as np
from numpy.random import Generator
from torch import Tensor

from breathcam.features.series import RECENT, STEP_HZ
from breathcam.papers.chest import TRAITS, Chest
from breathcam.papers.regions import filtered
from breathcam.simulator import noise
from breathcam_export.data.dataset import cached, stack
from breathcam_export.data.windows import Window
from breathcam_export.networks.deeprespnet import SIZES, DeepRespNet
from breathcam_export.networks.readout import Whole
from breathcam_export.papers import chests, data, teach
from breathcam_export.papers.plan import Plan
from breathcam_export.training import losses
from breathcam_export.training.fit import Batch

FRONT_END = "regions/2"
INPUTS = ("signals", "seen", "traits")
STEPS = 2500


def training_data(plan: Plan) -> str:
    return "the chests found in the default model's simulated camera scenes, with a simulated face"


def build(plan: Plan, stage: str = "train") -> Whole:
    return Whole(DeepRespNet(SIZES[plan.size]), 1 + TRAITS)


def _with_face(rng: Generator, chest: Chest, labels: Window) -> Window:
    """The scenes have no colour. The face's green and motion, and the chest's green, are noise
    with a little of the breath in it."""
    breath = np.diff(labels["wave"], prepend=labels["wave"][0])
    shares = [noise.log_uniform(rng, 0.02, 2) * rng.choice([1, -1]) for _ in range(3)]
    others = np.array([data.noisy_speed(rng, RECENT) + share * breath for share in shares])
    if rng.random() < 0.3:  # the light changes colour, not motion
        hunting = noise.hunting(rng, np.arange(RECENT) / STEP_HZ)
        others[::2] += np.gradient(hunting) * noise.log_uniform(rng, 1, 50)
    others[:2] *= rng.random() < 0.5  # no face is found
    others[2] *= rng.random() < 0.7  # no skin shows
    signals = filtered(np.vstack([others, chest.series.sum(0)]), labels["seen"])
    return signals | {"traits": chest.traits} | labels


def windows(plan: Plan, split: str) -> Window:
    def make() -> Window:
        own = [
            front.inputs(t, cells, np.ones(len(cells.places), bool)) | labels
            for front, t, cells, labels in chests.recorded(plan, split)
        ]
        rng = data.randomness(plan, split, 1)
        found = (
            () if own and split == "test" else chests.simulated(plan, split, chests.CAMERA_CLIPS)
        )
        return stack(data.mixed([_with_face(rng, *one) for one in found], own))

    return cached(plan.work / "data" / f"chests-{split}.npz", make)


def train(plan: Plan) -> Whole:
    model, examples = plan.begun(build(plan)), windows(plan, "train")

    def loss(batch: Batch) -> Tensor:
        """Only where a breath shows. Taught to fall silent elsewhere, the network would decide
        what is a chest, and with less to go by than the readout."""
        wave = model.network(batch["signals"], batch["seen"]).wave
        shown = teach.shown(batch["signals"], batch)[:, None]
        return losses.wave_loss(wave, batch["wave"], batch["clear"] * shown)

    teach.run(plan, "network", model.network, loss, examples, STEPS, 32)
    teach.teach_readout(plan, model, teach.lessons(model, examples, "signals"))
    return model
