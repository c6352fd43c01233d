"""What a person does over time: breathes, sways, turns over, leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from breathcam.frame import Array
from breathcam.simulator.breathing import (
    CURVE_HZ,
    Curve,
    Span,
)
from breathcam.simulator.noise import log_uniform, wander

AWAY = 400.0  # pixels: well outside the picture


@dataclass(frozen=True)
class Person:
    """Arrays run along `curve.t`. Pixels are those of a picture 160 wide."""

    curve: Curve
    pulse: Array  # the heartbeat, in units of a breath
    sway: Array  # (T, 2) in units of a breath
    shift: Array  # (T, 2) pixels
    moving: Array
    there: Array
    pattern: str | None = None

    def index(self, t: float) -> int:
        return min(round(t * CURVE_HZ), len(self.curve.t) - 1)

    def sample(self, values: Array, t: float) -> float:
        return float(np.interp(t, self.curve.t, values))

    def rate(self, end_s: float) -> float:
        return self.curve.rate(end_s, hidden=~self.there)


def act(
    rng: Generator,
    curve: Curve,
    *,
    sway: float = 0.1,
    pulse: float = 0.03,
    twitches: Sequence[Span] = (),
    turns: Sequence[Span] = (),
    absences: Sequence[Span] = (),
    pattern: str | None = None,
) -> Person:
    """A twitch ends where it began, and a turn does not."""
    t = curve.t
    shift = np.zeros((len(t), 2), np.float32)
    moving, there = np.zeros(len(t), bool), np.ones(len(t), bool)
    jitter = np.stack([wander(rng, t, log_uniform(rng, 0.4, 1.5)) for _ in "xy"], 1)
    resting = np.zeros(2)
    moves = sorted([(*span, False) for span in twitches] + [(*span, True) for span in turns])
    for start, end, turn in moves:
        along = np.clip((t - start) / (end - start), 0, 1)[:, None]
        size = log_uniform(rng, 1.5, 8) if turn else log_uniform(rng, 0.4, 1.5)
        shift += size * jitter * np.sqrt(np.abs(np.sin(np.pi * along)))
        if turn:
            target = size * rng.standard_normal(2)
            shift += (target - resting) * along
            resting = target
        moving |= (t >= start) & (t <= end)
    for start, end in absences:
        walk_s = log_uniform(rng, 0.3, 4)
        out = np.clip(np.minimum(t - start, end - t) / walk_s, 0, 1)
        angle = rng.uniform(0, 2 * np.pi)
        distance = np.where(out < 1, 140 * out**2, AWAY)
        shift += distance[:, None] * np.array([np.cos(angle), np.sin(angle)])
        moving |= (out > 0) & (out < 1)
        there &= out < 1

    beats = t * rng.uniform(50, 150) / 60 + 0.15 * wander(rng, t, 0.2)
    heartbeat = pulse * (0.5 - 0.5 * np.cos(2 * np.pi * beats)) ** rng.uniform(1, 4)
    swaying = np.stack([wander(rng, t, log_uniform(rng, 0.02, 0.2)) for _ in "xy"], 1)
    return Person(curve, heartbeat, sway * swaying, shift, moving & there, there, pattern)
