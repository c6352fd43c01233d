"""Breathing curves: every rate, uneven breaths, pauses, and the six patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from breathcam.frame import Array
from breathcam.reading import LONG_PAUSE_S, PATTERNS
from breathcam.simulator.noise import log_uniform, wander

CURVE_HZ = 20
MIN_RATE, MAX_RATE = 5.0, 80.0
SLOW, FAST = 12.0, 20.0  # an adult's limits, by which patterns are labelled

Span = tuple[float, float]


@dataclass(frozen=True)
class Curve:
    t: Array  # seconds, at CURVE_HZ
    volume: Array  # 0 breathed out, about 1 breathed in
    count: Array  # breaths so far, with fractions
    active: Array  # False during a pause

    def rate(self, end_s: float, hidden: Array | None = None) -> float:
        """Breaths a minute over the 32 s before end_s, less long pauses and what is hidden."""
        usable = (self.t > end_s - 32) & (self.t <= end_s)
        for start, end in self.pauses():
            if min(end, end_s) - start >= LONG_PAUSE_S:
                usable &= (self.t < start) | (self.t >= end)
        if hidden is not None:
            usable &= ~hidden
        if not usable.any():
            return float("nan")
        return float(np.gradient(self.count)[usable].mean() * CURVE_HZ * 60)

    def pauses(self) -> list[Span]:
        edges = np.flatnonzero(np.diff(np.r_[False, ~self.active, False])) / CURVE_HZ
        return list(zip(edges[::2], edges[1::2]))


@dataclass(frozen=True)
class Recording:
    """A real trace, whose breaths lend their shapes and timing to a curve of any rate."""

    volume: Array
    troughs: Array  # sample numbers at which breaths begin


def breathe(
    rng: Generator,
    seconds: float,
    rate: float,
    unevenness: float = 0.05,
    pauses: Sequence[Span] = (),
    real: Recording | None = None,
    sighs: Sequence[Span] = (),
) -> Curve:
    """A pause begins when the current breath ends. A sigh is one long, deep breath and then a
    pause."""
    t = np.arange(round(seconds * CURVE_HZ) + 1) / CURVE_HZ
    breaths = int(seconds * rate / 60 * 1.6) + 8
    if real is None:
        slow = wander(rng, np.arange(breaths, dtype=float), 0.04)
        periods = np.exp(unevenness * (rng.standard_normal(breaths) + 0.6 * slow))
        periods[rng.random(breaths) < unevenness / 5] *= 1.5  # a sigh, or a held breath
    else:
        chosen = (rng.integers(len(real.troughs)) + np.arange(breaths)) % (len(real.troughs) - 1)
        periods = np.diff(real.troughs)[chosen]
        periods = np.clip(periods / np.median(periods), 0.6, 1.7)
    ends = np.cumsum(periods * 60 / rate / periods.mean())
    ends -= ends[0] + rng.random() * (ends[1] - ends[0])
    counts = np.arange(breaths, dtype=float)
    deepened = np.ones(breaths)
    for start, end in sorted([*pauses, *sighs]):
        at = int(np.searchsorted(ends, start))
        if 0 < at < len(ends) and (start, end) in sighs:
            deepened[int(counts[at - 1])] = rng.uniform(2, 8)
            ends[at:] += rng.uniform(0, 0.8) * 60 / rate
        if at < len(ends):
            ends = np.r_[ends[: at + 1], ends[at:] + end - start]
            counts = np.r_[counts[: at + 1], counts[at:]]
    count = np.interp(t, ends, counts)
    active = np.gradient(count) > 1e-9

    if real is None:
        depths = np.exp(min(0.35, 0.03 + 1.5 * unevenness) * rng.standard_normal(breaths))
        volume = _shape(rng, count % 1, rate) * depths[count.astype(int)]
    else:
        volume = _real_shape(real, chosen[count.astype(int)], count % 1)
    return Curve(t, (volume * deepened[count.astype(int)]).astype(np.float32), count, active)


def _shape(rng: Generator, phase: Array, rate: float) -> Array:
    """Breathe in, breathe out more slowly, and rest."""
    rest = rng.uniform(0, 0.3 if rate < 40 else 0.1) * (rng.random() < 0.6)
    rise = rng.uniform(0.33, 0.52) * (1 - rest)
    angle = np.interp(phase, [0, rise, 1 - rest], [0, np.pi, 2 * np.pi])
    return (0.5 - 0.5 * np.cos(angle)) ** rng.uniform(0.8, 1.4)


def _real_shape(real: Recording, breath: Array, phase: Array) -> Array:
    start, end = real.troughs[breath], real.troughs[breath + 1]
    trace = np.interp(start + phase * (end - start), np.arange(len(real.volume)), real.volume)
    volume = trace - (1 - phase) * real.volume[start] - phase * real.volume[end]
    return np.clip(volume / (np.percentile(volume[phase > 0], 90) + 1e-9), -0.5, 2)


def with_pattern(
    rng: Generator, seconds: float, pattern: str, real: Recording | None = None
) -> Curve:
    """One of PATTERNS, with its pauses anywhere and a pause in every minute."""
    rate = {
        "eupnea": rng.uniform(SLOW + 0.3, FAST - 0.3),
        "bradypnea": rng.uniform(MIN_RATE, SLOW - 0.3),
        "tachypnea": log_uniform(rng, FAST + 0.5, MAX_RATE),
        "biot": log_uniform(rng, FAST + 1, 50),
        "cheyne_stokes": log_uniform(rng, 12, 32),
        "central_apnea": rng.uniform(10, FAST - 1),
    }[pattern]
    unevenness = log_uniform(rng, 0.02, 0.12)
    if pattern in PATTERNS[:3]:
        return breathe(rng, seconds, rate, unevenness, real=real)

    spell_s, pause_s = {
        "biot": ((8, 32), (10, 25)),
        "cheyne_stokes": ((28, 55), (6, 25)),
        "central_apnea": ((16, 42), (14, 35)),
    }[pattern]
    lead_s = rng.uniform(30, 100)
    pauses, now = [], 0.0
    while now < seconds + lead_s:
        start = now + rng.uniform(*spell_s)
        now = start + rng.uniform(*pause_s)
        pauses.append((start, now))
    curve = breathe(rng, seconds + lead_s + 60, rate, unevenness, pauses, real)
    volume = curve.volume
    if pattern == "cheyne_stokes":
        volume = volume * _wax_and_wane(rng, curve)
    keep = slice(int(lead_s * CURVE_HZ), int(lead_s * CURVE_HZ) + round(seconds * CURVE_HZ) + 1)
    t = curve.t[: keep.stop - keep.start]
    return Curve(t, volume[keep], curve.count[keep], curve.active[keep])


def _wax_and_wane(rng: Generator, curve: Curve) -> Array:
    edges = [0.0, *np.ravel(curve.pauses()), curve.t[-1] + 1]
    along = np.interp(curve.t, edges, np.arange(len(edges))) % 1
    floor = rng.uniform(0, 0.3)
    hill = np.sin(np.pi * along ** rng.uniform(0.8, 1.25)) ** rng.uniform(0.9, 2)
    return (1.5 * (floor + (1 - floor) * hill)).astype(np.float32)
