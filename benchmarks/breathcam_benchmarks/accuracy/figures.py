"""From one scene's readings to counts, and from many scenes' counts to figures with intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from breathcam.defaults import APNEA_AFTER_S
from breathcam.frame import Array
from breathcam.monitor.margin import ADVICE, verdict
from breathcam.reading import Reading
from breathcam_export.evaluation.catalogue import Truth

Z = 1.96  # for 95 %
RESAMPLES = 1000
IN_TIME_S = APNEA_AFTER_S + 4
LAST_RATE_S = 12  # into a pause
TOO_SOON_S = 12  # an alarm after less without a breath is false
LINGER_S = 10  # for an alarm to notice that the breaths are back
NO_RATE_S = 60
HOUR_S = 3600
BY_MARGIN = {word: f"missed at a {word} margin, %" for word in ADVICE}

Counts = dict[str, tuple[Any, Any]]  # for each figure: how many, and of how many


class Scale(NamedTuple):
    """Less is better in each."""

    unit: float  # by which the ratio is multiplied
    slack: float  # how much worse a candidate may be, so that chance alone seldom refuses one
    events: bool = False  # they are independent, where the seconds of one scene are not


FIGURES = {
    "MAE": Scale(1, 0.15),
    "no rate, %": Scale(100, 5),
    "grossly wrong, %": Scale(100, 1),
    "first rate, s": Scale(1, 3),
    "pauses missed, %": Scale(100, 2, events=True),
    "neither alarm nor no_rate, %": Scale(100, 1, events=True),
    "delay of the alarm, s": Scale(1, 1),
    "seconds not held, %": Scale(100, 2),
    "alarms ended early, %": Scale(100, 0.5, events=True),
    "rates in a pause, %": Scale(100, 1),
    "false alarms an hour": Scale(HOUR_S, 0.1, events=True),
    "no_rate in bed an hour": Scale(HOUR_S, 0.4, events=True),
    "rates for nobody, %": Scale(100, 0.5),
    "counted twice, %": Scale(100, 0.3),
    # These show whether the margin predicts a miss. They refuse no candidate.
    **{name: Scale(100, 100, events=True) for name in BY_MARGIN.values()},
}


class Figure(NamedTuple):
    value: float | None  # None over nothing
    low: float
    high: float
    some: float  # the count
    of: float


def count_rates(truth: Array, rate: Array) -> Counts:
    """`rate` is NaN where there was none."""
    errors = np.abs(rate - truth)[np.isfinite(rate)]
    gross = errors > np.maximum(3, 0.1 * truth[np.isfinite(rate)])
    return {
        "MAE": (errors.sum(), len(errors)),
        "no rate, %": (len(truth) - len(errors), len(truth)),
        "grossly wrong, %": (gross.sum(), len(errors)),
    }


def count(truth: Truth, readings: Sequence[Reading]) -> Counts:
    readings = readings[: len(truth.rate)]
    true, there, since = (
        np.array(one[: len(readings)]) for one in (truth.rate, truth.there, truth.since_breath)
    )
    rate = np.array([reading.rr for reading in readings], float)
    paused = np.array([reading.status == "no_breathing" for reading in readings])
    no_rate = np.array([reading.no_rate for reading in readings])
    alarmed = np.array([reading.alarm == "no_breathing" for reading in readings])

    due = _within(since >= TOO_SOON_S, LINGER_S) & there
    nobody = ~_within(there, LAST_RATE_S)
    counts = count_rates(true[true > 0], rate[true > 0]) | {
        "false alarms an hour": (np.sum(_starts(paused) & ~due), len(readings)),
        "rates for nobody, %": (np.isfinite(rate[nobody]).sum(), nobody.sum()),
    }
    if there.any() and truth.alone:
        counts["counted twice, %"] = sum(one.breathers > 1 for one in readings), there.sum()
    if there.any():
        first = np.flatnonzero(np.isfinite(rate))[:1] + 1
        counts["first rate, s"] = first.sum(), len(first)
    if truth.pause:
        counts |= dict(_count_pause(truth, rate, paused, alarmed, no_rate))
        margin = readings[max(0, int(truth.pause[0]) - 1)].margin
        return counts | {BY_MARGIN[verdict(margin or 0)]: counts["pauses missed, %"]}
    settled = ~_within(~there, NO_RATE_S)
    return counts | {"no_rate in bed an hour": (np.sum(_starts(no_rate) & settled), there.sum())}


def _count_pause(
    truth: Truth, rate: Array, paused: Array, alarmed: Array, no_rate: Array
) -> Iterator[tuple[str, tuple[Any, Any]]]:
    assert truth.pause
    (start, end), (blind_from, blind_to), t = truth.pause, truth.blind, np.arange(len(rate)) + 1
    due = start + IN_TIME_S + (blind_to - blind_from) * (blind_from < start + IN_TIME_S)
    during, seen = (t > start) & (t <= end), (t < blind_from) | (t > blind_to)
    first = t[during & paused][:1]
    yield "pauses missed, %", (not any(first <= math.ceil(due)), 1)
    yield "neither alarm nor no_rate, %", (not any(during & (paused | no_rate)), 1)
    yield "delay of the alarm, s", (np.sum(first - start), len(first))
    later = during & seen & (t > due)
    yield "seconds not held, %", (np.sum(later & ~paused), later.sum())
    yield (
        "alarms ended early, %",
        (any(during & (t > first.min(initial=10**9)) & ~alarmed), len(first)),
    )
    deep = during & (t >= start + LAST_RATE_S)
    yield "rates in a pause, %", (np.isfinite(rate[deep]).sum(), deep.sum())


def _starts(on: Array) -> Array:
    return on & ~np.r_[False, on[:-1]]


def _within(on: Array, seconds: int) -> Array:
    """Whether it was on at any of the last seconds."""
    return np.convolve(on, np.ones(seconds))[: len(on)] > 0


def figure(name: str, scenes: Sequence[Counts]) -> Figure:
    """Its 95 % interval is Wilson's for events, and else from resampling whole scenes."""
    pairs = np.array([counts.get(name, (0, 0)) for counts in scenes], float)
    (some, whole), scale = pairs.sum(0).tolist(), FIGURES[name]
    if not whole:
        return Figure(None, 0, 0, some, whole)
    if scale.events:
        middle = (some + Z**2 / 2) / (whole + Z**2)
        half = Z * math.sqrt(some * (whole - some) / whole + Z**2 / 4) / (whole + Z**2)
        low, high = max(0, middle - half), middle + half
    else:
        drawn = np.random.default_rng(0).integers(len(pairs), size=(RESAMPLES, len(pairs)))
        sums = pairs[drawn].sum(1)
        sums = sums[sums[:, 1] > 0]
        low, high = np.percentile(sums[:, 0] / sums[:, 1], [2.5, 97.5]).tolist()
    return Figure(scale.unit * some / whole, scale.unit * low, scale.unit * high, some, whole)
