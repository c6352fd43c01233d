"""The simulator as a source: `sim:rgb?rate=18`, `sim:depth`, `sim:rgb+thermal`, `sim:ecg`."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Frame
from breathcam.reading import PATTERNS
from breathcam.sensors.source import Frames, Hints, Source
from breathcam.simulator.breathing import MAX_RATE, MIN_RATE, breathe, with_pattern
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.ecg import Ecg
from breathcam.simulator.person import Person, act
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import Thermal
from breathcam.text.urls import number, split_options, suggest

SENSORS: dict[str, Camera | Thermal | Depth | Ecg] = {
    "rgb": Camera(),
    "thermal": Thermal(shutter_s=(180, 360, 540)),
    "depth": Depth(),
    "ecg": Ecg(),
}
OPTIONS = ("rate", "seed", "people", "pattern", "pause_at", "pause_for")
TAKE_S = 600  # an endless run is a row of takes in one room, so that memory stays bounded


def source(name: str, hints: Hints) -> Source:
    target, options = split_options(name, OPTIONS)
    kinds = (target or "rgb").lower().split("+")
    for kind in set(kinds) - set(SENSORS):
        raise InputError(f"there is no simulated sensor {kind!r}; {suggest(kind, SENSORS)}")
    pattern = options.get("pattern")
    if pattern and pattern not in PATTERNS:
        raise InputError(f"there is no pattern {pattern!r}; {suggest(pattern, PATTERNS)}")
    rate = number(options, "rate", 15, MIN_RATE, MAX_RATE)
    seed = int(number(options, "seed", 0, 0, 2**32))
    count = int(number(options, "people", 1, 0, 3))
    pause_at = number(options, "pause_at", TAKE_S, 0, TAKE_S)
    pause = (pause_at, pause_at + number(options, "pause_for", 30, 1, TAKE_S))
    placements = [Placement((i + 0.5) / count, 0.65, min(0.19, 0.33 / count)) for i in range(count)]

    @lru_cache(maxsize=4)
    def person(take: int, placement: int) -> Person:
        rng = np.random.default_rng([seed, take, placement])
        if pattern and not placement:
            return act(rng, with_pattern(rng, TAKE_S, pattern))
        own_rate = rate * (1.45 if rate < 30 else 0.7) ** placement
        return act(rng, breathe(rng, TAKE_S, own_rate, 0.03, [] if placement else [pause]))

    def film(kind: str) -> Iterator[Frame]:
        for take in itertools.count():
            people = [person(take, placement) for placement in range(count)]
            for frame in SENSORS[kind].film(
                np.random.default_rng(seed), people, TAKE_S, placements
            ):
                if frame.t < TAKE_S:
                    yield replace(frame, t=frame.t + take * TAKE_S)

    def read() -> Frames:
        yield from heapq.merge(*map(film, dict.fromkeys(kinds)), key=lambda frame: frame.t)

    def truth(t: float) -> float:
        """0 in a pause."""
        curve, at = person(int(t // TAKE_S), 0).curve, t % TAKE_S
        return 0 if any(start < at < end for start, end in curve.pauses()) else curve.rate(at)

    pictures = "ecg" not in kinds
    return Source(name, read, pictures=pictures, endless=True, truth=truth if count == 1 else None)
