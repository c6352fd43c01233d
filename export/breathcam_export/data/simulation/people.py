"""The whole range of people that the model is trained on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import CURVE_HZ, Curve, Recording, Span, breathe, with_pattern
from breathcam.simulator.noise import log_uniform, wander
from breathcam.simulator.person import Person, act


def sometimes_real(rng: Generator, real: Sequence[Recording]) -> Recording | None:
    return real[int(rng.integers(len(real)))] if real and rng.random() < 0.3 else None


def random_rate(rng: Generator) -> float:
    return log_uniform(rng, 10, 45) if rng.random() < 0.45 else log_uniform(rng, 4.7, 84)


def sleep(
    rng: Generator,
    seconds: float,
    rate: float,
    recording: Recording | None = None,
    pausing: bool = False,
) -> Curve:
    """Quiet sleep, active sleep with its uneven breaths, sighs, and periodic breathing."""

    def gaps(apart_s: tuple[float, float], longest_s: float) -> list[Span]:
        starts = np.cumsum(rng.uniform(*apart_s, int(seconds / apart_s[0]) + 2))
        starts -= rng.uniform(0, apart_s[1])
        return [(at, at + rng.uniform(0.2, 1) * longest_s) for at in starts if at > 0]

    longest_s = max(0, 8.5 - 60 / rate)
    sighs = gaps((20, 110), longest_s) if rng.random() < 0.25 and rate > 9 else []
    pauses = gaps((10, 28), longest_s) if rng.random() < 0.15 and rate > 18 else []
    if pausing:
        start = rng.uniform(15, seconds)
        pauses.append((start, start + log_uniform(rng, 10, 80)))
    active = rng.random() < 0.3 and rate > 11
    unevenness = rng.uniform(0.1, 0.3) if active else log_uniform(rng, 0.012, 0.13)
    return breathe(rng, seconds, rate, unevenness, pauses, recording, sighs)


def random_person(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """Anyone doing anything: the spread that the model is trained on."""
    recording = sometimes_real(rng, real)
    pattern = None
    if rng.random() < 0.2:
        pattern = PATTERNS[rng.integers(3, 6)]
        curve = with_pattern(rng, seconds, pattern, recording)
    else:
        curve = sleep(rng, seconds, random_rate(rng), recording, pausing=rng.random() < 0.16)

    def spans(chance: float, shortest_s: float, longest_s: float) -> list[Span]:
        starts = rng.uniform(-2, seconds, rng.integers(1, 4) * (rng.random() < chance))
        return [(start, start + log_uniform(rng, shortest_s, longest_s)) for start in starts]

    start = rng.uniform(-40, seconds)
    return act(
        rng,
        curve,
        sway=log_uniform(rng, 0.02, 0.5) if rng.random() < 0.7 else log_uniform(rng, 0.5, 4),
        pulse=log_uniform(rng, 0.01, 0.15),
        twitches=spans(0.35, 0.4, 2),
        turns=spans(0.25, 1.5, 8),
        absences=[(start, start + rng.uniform(30, 120))] if rng.random() < 0.12 else [],
        pattern=pattern,
    )


def sighing_infant(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """A few deep breaths among faint ones swell as a gust does, and only their timing tells."""
    rate, sighs = log_uniform(rng, 14, 50), []
    for start in np.cumsum(rng.uniform(5, 50, int(seconds / 5))):
        rest_s = rng.uniform(0, 8.5 - 60 / rate) * (rng.random() < 0.5)
        sighs.append((start, start + rest_s))
    curve = breathe(
        rng, seconds, rate, log_uniform(rng, 0.03, 0.15), (), sometimes_real(rng, real), sighs
    )
    depth = np.exp(rng.uniform(0, 0.4) * wander(rng, curve.t, 0.05))
    return act(
        rng,
        replace(curve, volume=curve.volume * depth),
        sway=log_uniform(rng, 0.02, 1),
        pulse=log_uniform(rng, 0.01, 0.15),
        twitches=[(at, at + log_uniform(rng, 0.4, 2)) for at in rng.uniform(0, 3 * seconds, 2)],
    )


def still_sleeper(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """What the alarm turns on: a long pause, or breaths so shallow that they look like one."""
    rate, fate, at = log_uniform(rng, 7, 60), rng.random(), rng.uniform(15, 0.7 * seconds)
    pauses = [(at, at + log_uniform(rng, 12, 120))] * (fate < 0.55)
    unevenness = log_uniform(rng, 0.02, 0.16)
    curve = breathe(rng, seconds, rate, unevenness, pauses, sometimes_real(rng, real))
    if fate > 0.7:
        times = np.cumsum([at, log_uniform(rng, 1, 25), rng.uniform(8, 50), 4])
        least = rng.uniform(0.2, 0.6)
        curve = replace(
            curve, volume=curve.volume * np.interp(curve.t, times, [1, least, least, 1])
        )
    return act(rng, curve, sway=log_uniform(rng, 0.03, 0.4), pulse=log_uniform(rng, 0.01, 0.12))


def awake_person(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """Sitting or standing before the sensor, with uneven breaths and a head that is never still."""
    rate, unevenness = log_uniform(rng, 9, 36), log_uniform(rng, 0.06, 0.35)
    curve = breathe(rng, seconds, rate, unevenness, real=sometimes_real(rng, real))
    starts = rng.uniform(-1, seconds, rng.integers(7))
    twitches = [(at, at + log_uniform(rng, 0.5, 2)) for at in starts]
    return act(rng, curve, sway=log_uniform(rng, 0.2, 1.5), twitches=twitches)


def night_sleeper(rng: Generator, seconds: float, nights: Sequence[Recording]) -> Person:
    """A piece of a real night at any speed, with its own sighs, gaps and shallow spells."""
    night = nights[int(rng.integers(len(nights)))]
    peaks = np.array([a + night.volume[a:b].argmax() for a, b in pairwise(night.troughs)], float)
    periods = np.diff(peaks)
    usual = np.median(periods)
    # A long wait for the next peak is a gap, unless the trace swings in it, as when a mask leaks.
    rests = np.c_[peaks[:-1] + 0.6 * usual, peaks[1:] - 0.4 * usual].astype(int)
    gaps = [
        n
        for n in np.flatnonzero(periods > 1.8 * usual)
        if np.ptp(night.volume[slice(*rests[n])]) < 0.3
    ]
    chances = np.ones(len(periods))
    chances[gaps] = 40  # most of a night is too even to teach anything
    t = np.arange(round(seconds * CURVE_HZ) + 1) / CURVE_HZ
    at = (t - rng.uniform(0, seconds)) * usual * log_uniform(rng, 8, 50) / 60
    at += rng.choice(peaks[:-1], p=chances / chances.sum())
    knots = np.r_[peaks, rests[gaps].ravel()]
    counts = np.r_[np.arange(len(peaks)), np.repeat(gaps, 2) + 0.6]
    count = np.interp(at, np.sort(knots), np.sort(counts))
    volume = np.interp(at, np.arange(len(night.volume)), night.volume).astype(np.float32)
    curve = Curve(t, volume, count - int(count[0]), np.gradient(count) > 1e-9)
    return act(rng, curve, sway=log_uniform(rng, 0.03, 0.5), pulse=log_uniform(rng, 0.01, 0.1))


def paced_person(rng: Generator, seconds: float) -> Person:
    """Someone awake, who often breathes slowly, and whose rate may sweep or jump."""
    t = np.arange(round(seconds * CURVE_HZ) + 1) / CURVE_HZ
    rates = [log_uniform(rng, 5.5, 14), log_uniform(rng, 6, 36)][:: rng.choice([1, -1])]
    rates = rates if rng.random() < 0.6 else [min(rates)] * 2
    at, lasts_s = rng.uniform(0.2, 0.8) * seconds, log_uniform(rng, 1, 100)
    speed = np.interp(t, [at - lasts_s / 2, at + lasts_s / 2], rates) / 12
    own_t = np.cumsum(speed) / CURVE_HZ
    even = breathe(rng, own_t[-1] + 1, 12, log_uniform(rng, 0.02, 0.12))
    volume, count = (np.interp(own_t, even.t, line) for line in (even.volume, even.count))
    return act(rng, Curve(t, (volume * speed**-0.4).astype(np.float32), count, t >= 0))


def slow_sleeper(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """Slow breaths are the most like a drift, which must not pass for them in a pause."""
    rate, pausing = log_uniform(rng, 4.5, 14), rng.random() < 0.6
    curve = sleep(rng, seconds, rate, sometimes_real(rng, real), pausing)
    return act(rng, curve, sway=log_uniform(rng, 0.03, 0.4), pulse=log_uniform(rng, 0.01, 0.15))
