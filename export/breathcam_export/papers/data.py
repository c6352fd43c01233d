"""Labelled windows of 32 s, for the papers' models."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from breathcam.features.series import RECENT, STEP_HZ, right_align
from breathcam.frame import Array
from breathcam.simulator import noise
from breathcam.simulator.person import Person
from breathcam.text.progress import track
from breathcam_export.clips import truth_of
from breathcam_export.dataset import SPLITS, cached
from breathcam_export.papers.plan import Plan
from breathcam_export.simulation.people import random_person
from breathcam_export.simulation.series import to_steps
from breathcam_export.windows import Window, label

T = TypeVar("T")


class Lazy:
    """Rows that are cut from their clips when asked for, since all would not fit in memory."""

    def __init__(self, cut: Callable[[T], Array], places: Sequence[T]) -> None:
        self._row, self._count = lambda row: cut(places[row]), len(places)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: Array | slice) -> Array:
        return np.stack([self._row(row) for row in np.arange(self._count)[rows]])


def randomness(plan: Plan, split: str, *numbers: int) -> Generator:
    """No two splits share a stream, and none shares one with the default model or a benchmark."""
    return np.random.default_rng([plan.seed, len(SPLITS) + SPLITS.index(split), *numbers])


def clips(plan: Plan, split: str, count: int, make: Callable[[Generator], Window]) -> list[Window]:
    """Each is kept on disk, so that a later run picks them up."""
    return [
        cached(plan.work / "data" / f"{split}-{n}.npz", lambda: make(randomness(plan, split, n)))  # noqa: B023
        for n in track(range(plan.count(count)), f"simulating {split} data", plan.count(count))
    ]


def someone(rng: Generator, seconds: int, empty_share: float = 0.25) -> list[Person]:
    return [random_person(rng, seconds)] if rng.random() >= empty_share else []


def truth(people: Sequence[Person], seconds: int) -> Array:
    return np.array(truth_of(people[0]) if people else np.zeros((5, seconds * STEP_HZ)), np.float32)


def spans(rng: Generator, steps: int, count: int) -> Iterator[slice]:
    """Many are short, since the first reading matters and is the hardest."""
    for _ in range(count):
        shown = min(steps, STEP_HZ * int(rng.integers(8, 32)) if rng.random() < 0.4 else RECENT)
        end = int(rng.integers(shown, steps + 1))
        yield slice(end - shown, end)


def labels(lines: Array, seen: Array) -> Window:
    """From the truth and what was seen over a span."""
    seen = right_align(seen, RECENT)
    found = label(right_align(lines, RECENT), seen, -1) | {"seen": seen}
    found["wave"] = found["wave"].clip(-5, 5)
    return {key: values.astype(np.float32) for key, values in found.items()}


def noisy_speed(rng: Generator, people: Sequence[Person], seconds: int, clarity: float) -> Array:
    """A region's change in each step, without a picture. `clarity` is breath over noise."""
    t = np.arange(seconds * STEP_HZ + 1) / STEP_HZ
    position = noise.white(rng, len(t)) * noise.log_uniform(rng, 0.05, 0.5)
    position += np.cumsum(noise.white(rng, len(t))) * noise.log_uniform(rng, 0.03, 0.4)
    position += noise.wander(rng, t, noise.log_uniform(rng, 0.01, 0.1)) * rng.exponential(0.5)
    if rng.random() < 0.15:
        position += noise.gusts(rng, t) * noise.log_uniform(rng, 0.2, 3)
    if rng.random() < 0.35:  # keyframes, a clock or passing cars
        cycles = t / (1 if rng.random() < 0.3 else noise.log_uniform(rng, 0.8, 12)) + rng.random()
        errors = noise.white(rng, int(cycles[-1]) + 1)[cycles.astype(int)]
        teeth = (cycles % 1) * rng.normal(0, 1) * (cycles[1] - cycles[0] < 0.13)
        position += (errors + teeth) * noise.log_uniform(rng, 0.1, 3)
    speed = np.diff(position)
    for person in people:
        own = person.curve.volume + person.pulse + person.sway[:, 1]
        own = to_steps(own + 2 * np.tanh(person.shift[:, 1] / 20) * 10)
        speed += clarity * np.diff(own, prepend=own[0]) * to_steps(person.there)
    return speed
