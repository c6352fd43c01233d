"""SlowFast learns from rendered thermal scenes: on crops, which are far cheaper than wholes."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from breathcam.features.cell_stream import CellStream
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array, Frame
from breathcam.papers.thermal_clip import LONG, SHORT, Pixels, as_clip
from breathcam_export.data.dataset import stack
from breathcam_export.data.simulation.sensors import (
    random_thermal,
)
from breathcam_export.data.windows import Window
from breathcam_export.networks.readout import Whole
from breathcam_export.networks.slowfast import CONTEXT, SIZES, SlowFast
from breathcam_export.papers import data, teach
from breathcam_export.papers.plan import Plan
from breathcam_export.training import losses
from breathcam_export.training.fit import Batch

FRONT_END = "thermal-clip/1"
INPUTS = ("clip", "seen")
CLIPS = {"train": 700, "calibration": 60, "test": 60}
SECONDS = 48
STEPS = 1200
BATCH = 12
CROP = 28


class Cut(NamedTuple):
    clip: Array
    span: slice
    flips: tuple[int, ...]


def training_data(plan: Plan) -> str:
    return f"{plan.count(CLIPS['train'])} rendered thermal scenes of {SECONDS} s"


def build(plan: Plan, stage: str = "train") -> Whole:
    return Whole(SlowFast(SIZES[plan.size]), CONTEXT)


def _scene(rng: Generator) -> Window:
    people, sensor = data.someone(rng, SECONDS, 0.2), random_thermal(rng)
    scene = _read(sensor.film(rng, people, SECONDS), data.truth(people, SECONDS))
    return scene if people else scene | {"best": rng.integers(0, (SHORT, LONG))}


def _recorded(piece: data.Piece) -> Window:
    scene, steps = _read(*piece), data.known(piece.lines)
    return scene | {key: scene[key][..., steps] for key in ("clip", "seen", "truth")}


def _read(frames: Iterator[Frame], truth: Array) -> Window:
    """`best` is the pixel that shows the breathing best."""
    first, steps = next(frames), truth.shape[1]
    stream = CellStream(Pixels(first.image.shape), "thermal", (SECONDS + 2) * STEP_HZ)
    for frame in chain([first], frames):
        stream.push(frame.image, frame.t)
    changes, seen = stream.history.last(steps / STEP_HZ, steps)
    assert stream.picture is not None
    clip = as_clip(changes, stream.picture)
    fit = np.abs(np.tanh(np.diff(clip) / 0.05) @ np.diff(truth[0]))
    best = np.array(np.unravel_index(fit.argmax(), fit.shape))
    return {"clip": clip.astype(np.float16), "seen": seen, "truth": truth, "best": best}


def _cut(cut: Cut) -> Array:
    part = torch.from_numpy(cut.clip[..., cut.span]).flip(cut.flips).float()
    return functional.pad(part, (RECENT - part.shape[2], 0), "replicate").numpy()


def windows(plan: Plan, split: str, cropped: bool = False) -> Window:
    rng, cuts, labels = data.randomness(plan, split), [], []
    for scene in data.clips(plan, split, CLIPS[split], _scene, _recorded, SECONDS):
        for span in data.spans(rng, len(scene["seen"]), 20 if cropped else 6):
            clip = scene["clip"]
            if cropped:
                corner = scene["best"] - rng.integers(4, CROP - 4, 2)
                top, left = np.clip(corner, 0, (SHORT - CROP, LONG - CROP))
                clip = clip[top : top + CROP, left : left + CROP]
            cuts.append(Cut(clip, span, tuple(np.flatnonzero(rng.random(2) < 0.5).tolist())))
            labels.append(data.labels(scene["truth"][:, span], scene["seen"][span]))
    return {"clip": data.Lazy(_cut, cuts), **stack(labels)}  # type: ignore[dict-item]


def train(plan: Plan) -> Whole:
    model = plan.begun(build(plan))
    network = model.network
    assert isinstance(network, SlowFast)

    def loss(batch: Batch) -> Tensor:
        sensed, candidates, scores = network.attend(batch["clip"], batch["seen"])
        assert sensed.rates is not None
        present = batch["present"] * teach.shown(sensed.wave.detach()[:, None], batch)
        return (
            losses.attention_loss(candidates, scores, sensed.wave[:, None], batch)
            + 0.3 * (losses.rate_loss(sensed.rates, batch["rate"]) * present).mean()
            # This gives the readout something to tell a body from noise by.
            + functional.binary_cross_entropy_with_logits(sensed.context.sum(1), present)
        )

    teach.run(plan, "network", network, loss, windows(plan, "train", True), STEPS, BATCH)
    teach.teach_readout(plan, model, teach.lessons(model, windows(plan, "train"), "clip", 2))
    return model
