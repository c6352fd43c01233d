"""Fits the tracker to roll-outs, and writes it as a graph with its card."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn import functional

from breathcam.frame import Array
from breathcam.inference.model import Card
from breathcam.monitor.track import PULSE_SWING
from breathcam.monitor.tracker import FRONT_END, REASONS, Thresholds
from breathcam.text.progress import track
from breathcam_calibration.cards import write_model
from breathcam_export.deploy.graph import OPSET
from breathcam_export.networks.tracker import Ensemble, OneSecond, TrackerNet
from breathcam_export.tracker.labels import COLUMNS, UNKNOWN
from breathcam_export.tracker.rollout import Rollout

BATCH_S = 4000  # seconds of tracks in a step
LEARNING_RATE, DECAY = 4e-3, 0.1
# In standard deviations: noise in each second, and a bias that lasts for a track. A real sensor's
# measurements are never quite those of a simulated one.
NOISE, BIAS = 0.08, 0.15
AGE_UNSET = 0.5
WEIGHTS = {
    "there": 2,
    "gone": 2,
    "paused_5": 1.5,
    "paused_10": 2,
    "paused_15": 3,
    "right": 0.6,
    "close": 0.2,
    "reason": 0.35,
}


class Tracks(NamedTuple):
    names: list[str]
    measurements: list[Array]  # (seconds, names) for each track
    labels: list[Array]  # (seconds, COLUMNS)

    @classmethod
    def of(cls, rollouts: Sequence[Rollout], names: list[str] | None = None) -> "Tracks":
        names = names or sorted({str(name) for one in rollouts for name in one.names})
        tracks, column = cls(names, [], []), {name: n for n, name in enumerate(names)}
        for one in rollouts:
            values = np.zeros((len(one.measurements), len(names)), np.float16)
            used = [name in column for name in one.names]
            values[:, [column[name] for name in one.names[used]]] = one.measurements[:, used]
            ends = np.cumsum(one.lengths)[:-1]
            tracks.measurements.extend(np.split(np.nan_to_num(values), ends))
            tracks.labels.extend(np.split(one.labels, ends))
        return tracks

    def batches(self, rng: np.random.Generator) -> list[Array]:
        """Of tracks of about one length, which waste little on padding."""
        lengths = np.array([len(one) for one in self.labels])
        order = np.argsort(lengths * np.exp(0.15 * rng.standard_normal(len(lengths))))
        numbers = np.cumsum(lengths[order]) // BATCH_S
        batches = np.split(order, np.flatnonzero(np.diff(numbers)) + 1)
        return [batches[n] for n in rng.permutation(len(batches))]

    def padded(self, rows: Array) -> tuple[Tensor, Tensor, Tensor]:
        """The measurements, the labels, and which seconds there are."""
        pad = torch.nn.utils.rnn.pad_sequence
        x, y = (pad([torch.from_numpy(part[n]) for n in rows], True).float() for part in self[1:])
        lengths = torch.tensor([len(self.labels[n]) for n in rows])
        return x, y, torch.arange(x.shape[1]) < lengths[:, None]


def load(path: Path) -> Rollout:
    with np.load(path) as file:
        return Rollout(**file)


def losses(logits: Tensor, labels: Tensor) -> Tensor:
    """For each of COLUMNS, summed over the seconds."""
    binary, reasons = logits[:, : -len(REASONS)], logits[:, -len(REASONS) :]
    each = functional.binary_cross_entropy_with_logits(binary, labels[:, :-1], reduction="none")
    named = functional.cross_entropy(
        reasons, labels[:, -1].long(), ignore_index=UNKNOWN, reduction="sum"
    )
    return torch.cat([each.sum(0), named[None]])


def _set_ages(x: Tensor, names: list[str]) -> None:
    """Many users never set the age, and a plain rhythm must be believed all the same. A slight,
    fast one is a pulse unless they have."""
    if {"infant", "swing"} <= set(names):
        infant, swing = names.index("infant"), x[..., names.index("swing")]
        plain = swing.sum(1) / (swing != 0).sum(1).clamp(min=1) > math.log(PULSE_SWING)
        x[plain & (torch.rand(len(x)) < AGE_UNSET), :, infant] = 0


def fit(tracks: Tracks, steps: int, seed: int) -> TrackerNet:
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(seed)
    sample = torch.from_numpy(
        np.concatenate(tracks.measurements[:: 1 + len(tracks.labels) // 3000])
    ).float()
    net = TrackerNet(sample.mean(0), sample.std(0).clamp(min=0.1))
    # A flag is exact, and needs no noise.
    blur = net.scale * ((sample != 0) & (sample != 1)).any(0)
    weights = torch.tensor([WEIGHTS.get(name) or WEIGHTS.get(name[:-2], 1) for name in COLUMNS])
    optimiser = torch.optim.AdamW(net.parameters(), weight_decay=DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, LEARNING_RATE, steps + 1, pct_start=0.1
    )
    batches: list[Array] = []
    for _ in track(range(steps), "tracker", steps):
        optimiser.zero_grad()
        batches = batches or tracks.batches(rng)
        x, y, there = tracks.padded(batches.pop())
        _set_ages(x, tracks.names)
        noise = NOISE * torch.randn(x.shape[1:]) + BIAS * torch.randn(len(x), 1, x.shape[2])
        logits = net.logits(x + blur * noise * (x != 0))
        (losses(logits[there], y[there]) @ weights / BATCH_S).backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1)
        optimiser.step()
        schedule.step()
    return net.eval()


@torch.no_grad()
def predict(net: Ensemble, tracks: Tracks) -> list[Array]:
    """Each track's probabilities, in the order of COLUMNS but for the reason."""
    found: dict[int, Array] = {}
    for rows in tracks.batches(np.random.default_rng(0)):
        outputs = net.believe(tracks.padded(rows)[0])[..., : -len(REASONS)].numpy()
        found |= {n: output[: len(tracks.labels[n])] for n, output in zip(rows, outputs)}
    return [found[n] for n in range(len(found))]


def write(net: Ensemble, names: list[str], thresholds: Thresholds, card: Card, path: Path) -> None:
    inputs, outputs, buffer = (
        {"measurements": [len(names)], "state": [net.state_size]},
        ["belief", "next_state"],
        io.BytesIO(),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            OneSecond(net),
            tuple(torch.zeros(2, *shape) for shape in inputs.values()),
            buffer,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes={name: {0: "tracks"} for name in (*inputs, *outputs)},
            opset_version=OPSET,
            dynamo=False,
        )
    recipe = card.recipe | {"measurements": names, "thresholds": msgspec.to_builtins(thresholds)}
    card = msgspec.structs.replace(card, front_end=FRONT_END, inputs=inputs, recipe=recipe)
    write_model(onnx.load_from_string(buffer.getvalue()), card, path)
