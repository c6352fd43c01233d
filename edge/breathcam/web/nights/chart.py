"""The rate over a night, as the numbers that report.html draws. Lengths are in percent."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from breathcam.frame import Array
from breathcam.text.clock import local
from breathcam.web.nights.beds import Bed

COLUMNS = 480
TICKS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600)
MAX_TICKS = 8
STRIP = {"ok": "measured", "motion": "moving", "no_breathing": "paused"}  # the rest are "unseen"


class Chart(NamedTuple):
    width: float  # these two are in the units of its curves
    top: int
    levels: range
    curves: list[tuple[str, str]]  # the points of each stretch's range, and of its rate
    pauses: list[tuple[float, float]]  # left and width
    strip: list[tuple[str, float, float]]  # kind, left and width
    ticks: list[tuple[float, str]]


def chart(bed: Bed) -> Chart:
    at = bed.rows["at"]
    start, span = at[0] - 1, at[-1] - at[0] + 1
    width_s = max(1, math.ceil(span / COLUMNS))
    edges = np.searchsorted(at, start + 0.5 + width_s * np.arange(math.ceil(span / width_s) + 1))
    points, kinds = {}, {}
    for column, (first, last) in enumerate(pairwise(edges)):
        if len(rows := bed.rows[first:last]):
            kinds[column] = STRIP.get(
                str(bed.words[np.bincount(rows["status"]).argmax()]), "unseen"
            )
        if 2 * len(known := rows[np.isfinite(rows["rr"])]) >= width_s:
            rate, low, high = known["rr"], known["rr_low"], known["rr_high"]
            points[column] = np.median(rate), np.fmin(low, rate).min(), np.fmax(high, rate).max()
    highest = max((high for *_, high in points.values()), default=0)
    step = 5 if highest < 35 else 10
    top = step * max(4, math.ceil(highest / step + 0.2))

    def place(begin: float, end: float) -> tuple[float, float]:
        left, right = (100 * min(1, max(0, (one - start) / span)) for one in (begin, end))
        return round(left, 2), round(right - left, 2)

    strip = [
        (kind, *place(start + first * width_s, start + (first + count) * width_s))
        for kind, first, count in _stretches(kinds)
    ]
    return Chart(
        round(span / width_s, 2),
        top,
        range(0, top + 1, step),
        list(_curves(points, top)),
        [place(pause.start, pause.end) for pause in bed.pauses],
        strip,
        [(place(tick, tick)[0], text) for tick, text in _ticks(start, span)],
    )


def _curves(points: dict[int, tuple[float, float, float]], top: float) -> Iterator[tuple[str, str]]:
    """One for each unbroken stretch, so that no line crosses a gap."""
    for _, first, count in _stretches(dict.fromkeys(points, "")):
        values = top - np.array([points[first + number] for number in range(count)])
        x = np.r_[first, first + np.arange(count) + 0.5, first + count]
        rate, low, high = values[np.r_[0, :count, -1]].T
        yield f"{_points(x, high)} {_points(x[::-1], low[::-1])}", _points(x, rate)


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{across:g},{down:.1f}" for across, down in zip(x, y))


def _stretches(kinds: dict[int, str]) -> Iterator[tuple[str, int, int]]:
    """The kind, first column and length of each run of like neighbours."""
    for (_, kind), run in groupby(
        enumerate(kinds), lambda pair: (pair[1] - pair[0], kinds[pair[1]])
    ):
        columns = [column for _, column in run]
        yield kind, columns[0], len(columns)


def _ticks(start: float, span: float) -> Iterator[tuple[float, str]]:
    """Even in elapsed time, so that an hour which the clocks repeat shows twice."""
    step = next((step for step in TICKS_S if span / step <= MAX_TICKS), TICKS_S[-1])
    zone = datetime.fromtimestamp(start).astimezone().utcoffset()
    first = start + -(start + (zone.total_seconds() if zone else 0)) % step
    for at in np.arange(first, start + span, step).tolist():
        yield at, local(at, "%H:%M:%S" if step < 60 else "%H:%M")
