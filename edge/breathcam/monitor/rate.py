"""Single breaths in the model's waveform, and the rate that they give."""

import math
from collections.abc import Sequence
from itertools import pairwise
from operator import mul
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.ranks import quantile
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.signals import runs
from breathcam.reading import LONG_PAUSE_S

UPSAMPLE = 4  # at 80 a minute a breath has only three samples
FINE_HZ = UPSAMPLE * STEP_HZ
TURN_SHARE, TURN_QUANTILE = 0.3, 0.75  # of the extrema: Schäfer and Kratky, 2008
MIN_TURN = 0.35  # in the waveform's unit, so that the ripples of a pause set no scale
SMOOTHING = 0.1  # of a period
AGREE, AGREE_SHARE = 0.5, 0.04  # breaths a minute, and of the rate, within which a count is used
MANY_PERIODS = 8
COUNT_SHARES = 0.5, 0.8  # of the count in the rate, with few periods and with many
GAP_SPREAD = 0.2  # share of the difference between count and model that is added to the spread
UNCOUNTED_SPREAD = 1.5  # times the model's
# The model counts the still end of the last breath as part of a gap.
GAP_STEPS = range(3, (LONG_PAUSE_S + 1) * STEP_HZ)
GAP_DOUBT = 0.4  # breaths a minute: a fifth of a breath in the window
RATES = 4  # that the tracker chooses among
TIED_SCORE, TIED_RATE = 0.1, 1.0  # within which candidates are averaged


class Breaths(NamedTuple):
    peaks_s: Array  # before the end of the window, so negative
    periods_s: Array  # of whole breaths, measured between rises and between falls
    last_period_s: float | None


class Rate(NamedTuple):
    value: float
    spread: float


def extrema(wave: Array) -> Array:
    """Advanced counting: drop the closest pair of neighbouring extrema until none is close."""
    slope = np.diff(wave)
    sloping = np.flatnonzero(slope)
    turns = sloping[1:][np.diff(np.sign(slope[sloping])) != 0]
    if len(turns) < 2:
        return turns[:0]
    heights = np.abs(np.diff(wave[turns]))
    threshold = max(TURN_SHARE * quantile(heights, TURN_QUANTILE), MIN_TURN)
    kept, levels, gaps = turns.tolist(), wave[turns].tolist(), heights.tolist()
    while gaps and (least := min(gaps)) < threshold:
        at = gaps.index(least)
        del kept[at : at + 2], levels[at : at + 2]
        joined = [abs(levels[at] - levels[at - 1])] if 0 < at < len(levels) else []
        gaps[max(0, at - 1) : at + 2] = joined
    return np.array(kept, int)


def find_breaths(waveform: Array, breathing: Array, rate: float | None = None) -> Breaths:
    """`breathing` marks the steps that count; a period that spans any other is left out. Given the
    rough rate, ripples much faster than that are no breaths."""
    size = (len(waveform) * UPSAMPLE, 1)
    wave = cv2.resize(waveform[None], size, interpolation=cv2.INTER_LANCZOS4)[0]
    sigma = SMOOTHING * 60 * FINE_HZ / rate if rate else 1e-3
    usable = np.repeat(breathing, UPSAMPLE)
    turns = extrema(cv2.GaussianBlur(wave[None], (0, 0), sigma, sigmaY=1e-3)[0])
    if len(turns) < 2:
        return Breaths(np.empty(0), np.empty(0), None)

    # The halfway point of a slope is far better defined in time than a rounded top.
    levels = wave.tolist()
    crossings = np.array([_halfway(levels, *ends) for ends in pairwise(turns.tolist())])
    gaps = np.cumsum(~usable)[crossings.astype(int)]
    whole = gaps[2:] == gaps[:-2]
    periods = (crossings[2:] - crossings[:-2]) / FINE_HZ
    peaks = turns[int(wave[turns[0]] < wave[turns[1]]) :: 2]
    return Breaths(
        (peaks[usable[peaks]] - len(wave)) / FINE_HZ,
        periods[whole],
        float(periods[-1]) if len(whole) and whole[-1] else None,
    )


def _halfway(wave: list[float], start: int, end: int) -> float:
    """The time at which a slope first reaches half its height."""
    reached = 0.0
    for at in range(start + 1, end + 1):
        along = (wave[at] - wave[start]) / (wave[end] - wave[start] or 1)
        if along > 0.5:
            break
        if along > reached:
            reached = along
    return at - (along - 0.5) / (along - reached or 1)


def best_rate(output: ModelOutput, breaths: Breaths) -> Rate:
    """The rate without gaps. The model picks the rhythm, and the count of breaths, which is more
    exact, refines it where the two agree."""
    rate, counted = float(output.rate), counted_rate(output, breaths)
    if len(breaths.periods_s) < 2 or abs(counted.value - rate) > AGREE + AGREE_SHARE * rate:
        return Rate(rate, UNCOUNTED_SPREAD * float(output.spread))
    share = COUNT_SHARES[len(breaths.periods_s) >= MANY_PERIODS]
    return Rate(rate + share * (counted.value - rate), counted.spread)


def blend(rates: Sequence[Rate], scores: Sequence[float]) -> Rate:
    """The best-scored candidate, averaged with any that nearly tie with it. Picking just one
    would make the rate jump between them from second to second."""
    top, best = max(zip(scores, rates))
    weights = [
        math.exp((score - top) / TIED_SCORE) * (abs(rate.value - best.value) < TIED_RATE)
        for score, rate in zip(scores, rates)
    ]
    return Rate(*(sum(map(mul, weights, part)) / sum(weights) for part in zip(*rates)))


def counted_rate(output: ModelOutput, breaths: Breaths) -> Rate:
    """Uneven breaths have no one rhythm, but can be counted."""
    rate, periods = float(output.rate), breaths.periods_s
    counted = 60 / float(periods.mean()) if len(periods) >= 2 else rate
    return Rate(counted, float(output.spread) + GAP_SPREAD * abs(counted - rate))


def find_gaps(output: ModelOutput, countable: Array) -> Array:
    """The start and end of each short gap between breaths, among the steps that are `countable`."""
    found = runs(output.states[1] > 0.5).tolist()
    gaps = [(a, b) for a, b in found if b - a in GAP_STEPS and countable[a:b].mean() > 0.7]
    return np.array(gaps, int).reshape(-1, 2)


def possible_rates(output: ModelOutput, breaths: Breaths, gaps: Array) -> list[Rate]:
    """Four candidates: the model's rate and the counted one, each without gaps and with them. A
    real gap lowers the rate, but the model may mistake shallow breaths for one."""
    rates = [best_rate(output, breaths), counted_rate(output, breaths)]
    breathing, still = np.sum(output.states[0] > 0.5), np.sum(gaps[:, 1] - gaps[:, 0])
    if not still:
        return 2 * rates
    share = float(max(1, breathing) / (max(1, breathing) + still))
    return rates + [Rate(share * r.value, float(np.hypot(r.spread, GAP_DOUBT))) for r in rates]
