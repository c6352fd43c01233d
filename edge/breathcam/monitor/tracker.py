"""The trained tracker: a small GRU from a track's measurements to probabilities.

Its state is an input and an output of its graph, so one graph serves every track.
"""

from collections.abc import Sequence
from functools import cache
from itertools import islice
from operator import add
from pathlib import Path
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.inference.model import SHIPPED, load_model
from breathcam.inference.onnxruntime import OnnxRuntime
from breathcam.monitor.rate import RATES

FRONT_END = "measurements/1"
SHIPPED_TRACKER = SHIPPED / "tracker" / "tracker.onnx"
PAUSES_S = 5, 10, 15  # the lengths of pause that it has a probability for
REASONS = (
    "not_found", "starting", "movement", "flicker", "mount_moves", "mechanical", "heartbeat",
    "poor_picture",
)  # fmt: skip
SCALARS = "there", "gone", "theirs", "breathes", "moves", "unseen"
# The graph's output, in order.
SIZES = {
    "scalars": len(SCALARS),
    "paused": len(PAUSES_S),
    "right": RATES,
    "close": RATES,
    "reasons": len(REASONS),
}


class Belief(NamedTuple):
    """Probabilities about the track's breather. For the search, they are about the source of the
    model's rhythm."""

    there: float = 0.0  # they are real, and in the zone
    gone: float = 0.0  # a movement has carried them out
    theirs: float = 0.0  # the model's rhythm is their breathing
    breathes: float = 0.0  # at this second
    moves: float = 0.0
    unseen: float = 0.0  # no breath could show
    paused: tuple[float, ...] = (0.0,) * len(PAUSES_S)  # for at least each of PAUSES_S
    right: float = 0.0  # the rate is right
    scores: tuple[float, ...] = (1, 0, 0, 0)  # of the possible rates
    reason: str = "not_found"  # to give if there is no rate

    @classmethod
    def of(cls, output: Array) -> "Belief":
        values = iter(output.tolist())
        scalars, paused, right, close, reasons = (list(islice(values, n)) for n in SIZES.values())
        scores = tuple(map(add, right, close))
        best = scores.index(max(scores))
        reason = REASONS[reasons.index(max(reasons))]
        return cls._make([*scalars, tuple(paused), right[best], scores, reason])


class Thresholds(msgspec.Struct, frozen=True):
    """`breathcam-export` picks these on the tuning episodes, and stores them in the card."""

    found: float = 0.9  # of `there`, from which the search has found a breather
    rate_on: float = 0.85  # of `right`
    rate_off: float = 0.6
    pause: float = 0.6  # of `paused`
    margin: float = 0.05  # the noise, against a usual breath, at which the margin is 1


class Tracking(Protocol):
    thresholds: Thresholds
    state_size: int

    def step(
        self, numbers: Sequence[dict[str, float]], states: Array
    ) -> tuple[list[Belief], Array]:
        """For each track, from its measurements and its state, its belief and its next state."""


class Tracker:
    def __init__(self, path: Path) -> None:
        model = load_model(path)
        if model.card.front_end != FRONT_END:
            raise InputError(
                f"{path} is no tracker for this breathcam; make one with breathcam-export"
            )
        self.sha256, self._graph = model.sha256, OnnxRuntime(model)
        self.names: list[str] = model.card.recipe["measurements"]
        self.thresholds = msgspec.convert(model.card.recipe["thresholds"], Thresholds)
        (self.state_size,) = model.card.inputs["state"]

    def step(
        self, numbers: Sequence[dict[str, float]], states: Array
    ) -> tuple[list[Belief], Array]:
        rows = np.array([[one.get(name, 0) for name in self.names] for one in numbers], np.float32)
        rows[np.isnan(rows)] = 0
        outputs, states = self._graph.run({"measurements": rows, "state": states})
        return [Belief.of(output) for output in outputs], states


@cache
def load_tracker(path: Path = SHIPPED_TRACKER) -> Tracker:
    return Tracker(path)
