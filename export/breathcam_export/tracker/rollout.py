"""Runs the monitor over an episode, and keeps each track's measurements beside their labels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from breathcam.api import open_core
from breathcam.frame import Array
from breathcam.inference.backend import Backend
from breathcam.monitor.core import Core
from breathcam.monitor.measurements import Numbers
from breathcam.monitor.tracker import Belief, Thresholds, Tracking
from breathcam.sensors.trace import read_seconds
from breathcam_export.episodes.truth import Script
from breathcam_export.tracker.labels import Labeller


class Rollout(NamedTuple):
    """The tracks of one episode, end to end."""

    names: Array
    measurements: Array
    labels: Array
    lengths: Array
    tags: Array


class Novice:
    """The first round's tracker, which trusts the window network and knows of no pause."""

    thresholds, state_size = Thresholds(), 1

    def step(self, numbers: Sequence[Numbers], states: Array) -> tuple[list[Belief], Array]:
        return [self._believe(defaultdict(float, one)) for one in numbers], states

    def _believe(self, numbers: Numbers) -> Belief:
        sure = float(numbers["presence"] > 1.8 and numbers["confidence"] > 1.5)
        theirs = sure * (not numbers["known"] or numbers["apart"] < -1.5)
        left = numbers["unlearnt_s"] > 3.4 and numbers["look_own_changed"] > 0.3
        moves = numbers["shaken_own"] > 1.5 and numbers["look_own_changed"] > 0.05
        there = 1 - left if numbers["known"] else max(sure, 0.15 * (numbers["presence"] > 0))
        return Belief(there, left, theirs, numbers["breathing_0"] > 1, moves, right=theirs)


class Explorer:
    """A tracker that is quicker or slower to believe, so that it also learns from mistakes."""

    def __init__(self, tracker: Tracking, rng: Generator) -> None:
        self.step, self.state_size = tracker.step, tracker.state_size
        self.thresholds = Thresholds(found=float(rng.choice([0.6, 0.8, 0.9, 0.95, 0.97])))


def roll_out(
    script: Script, trace: Path, rng: Generator, tracker: Tracking, backend: Backend
) -> Rollout:
    labeller, rows = Labeller(script), defaultdict[object, list[Any]](list)
    keys: dict[object, object] = {}
    options = {"age": script.age, "ventilated": script.ventilated, "zones": _zones(rng, script)}
    options |= {"tracker": Explorer(tracker, rng), "backend": backend}
    for t, core in _seconds(script, trace, rng, options):
        for track in core.measured:
            # A restart makes a new track of the same id, and finding someone again the opposite.
            key = keys.get(track) or keys.setdefault(track, keys.get(track.id) or object())
            keys[track.id] = key if track.memory else keys.get(track.id)
            rows[key].append((track.numbers, labeller.label(t, track, key)))
    steps = [step for one in rows.values() for step in one]
    names = sorted({name for numbers, _ in steps for name in numbers})
    return Rollout(
        np.array(names),
        np.array([[numbers.get(name, 0) for name in names] for numbers, _ in steps], np.float16),
        np.array([label for _, label in steps], np.float16),
        np.array([len(one) for one in rows.values()]),
        np.array(script.tags),
    )


def _seconds(
    script: Script, trace: Path, rng: Generator, options: dict[str, Any]
) -> Iterator[tuple[int, Core]]:
    """The monitor may start late, and be restarted at any second."""
    first = int(rng.integers(30)) * (rng.random() < 0.15)
    stops = rng.integers(first + 15, script.seconds, int(rng.choice(3, p=[0.8, 0.17, 0.03])))
    core, down_until = open_core(**options), 0
    for second in islice(read_seconds(trace), first, script.seconds):
        if second.t in stops:
            stored, core = core.store(), open_core(**options)
            down_until = second.t + int(rng.integers(15)) * (rng.random() < 0.6)
            core.restore(stored, trusted=down_until == second.t)
        if second.t >= down_until:
            core.advance(second)
            yield second.t, core


def _zones(rng: Generator, script: Script) -> dict[str, tuple[float, ...]] | None:
    """Some users draw one around the sleeper."""
    if len(script.bodies) > 1 or rng.random() > 0.1:
        return None
    centre, least = (
        (script.bodies[0].place, 1.3 * script.bodies[0].radius)
        if script.bodies
        else (rng.random(2), 0)
    )
    half = np.maximum(rng.uniform(0.15, 0.5, 2), least)
    low, high = np.clip(centre - half, 0, 0.8), np.clip(centre + half, 0.2, 1)
    return {"main": (*low, *(high - low))}
