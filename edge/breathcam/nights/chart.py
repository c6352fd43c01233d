"""The rate over a night, as SVG that stretches, with labels in HTML that do not."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby

import numpy as np

from breathcam.frame import Array
from breathcam.nights.figures import Bed, Pause
from breathcam.text.clock import local

COLUMNS = 480
TICKS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600)
MAX_TICKS = 8
STRIP = {"ok": "measured", "motion": "moving", "no_breathing": "paused"}  # the rest are "unseen"


def chart(bed: Bed, pauses: list[Pause]) -> str:
    start, span = bed.at[0] - 1, bed.at[-1] - bed.at[0] + 1
    width_s = max(1, math.ceil(span / COLUMNS))
    columns = ((np.array(bed.at) - start - 0.5) // width_s).astype(int)
    rates = np.array([(r.rr, r.rr_low or r.rr, r.rr_high or r.rr) for r in bed.records], float)
    points, kinds = {}, {}
    for column, rows in groupby(range(len(columns)), columns.__getitem__):
        own = list(rows)
        statuses = [bed.records[row].status for row in own]
        kinds[column] = STRIP.get(max(sorted(set(statuses)), key=statuses.count), "unseen")
        known = rates[own][np.isfinite(rates[own, 0])]
        if 2 * len(known) >= width_s:
            points[column] = np.median(known[:, 0]), known[:, 1].min(), known[:, 2].max()
    step = 5 if max((high for *_, high in points.values()), default=0) < 35 else 10
    top = step * max(
        4, math.ceil(max((high for *_, high in points.values()), default=0) / step + 0.2)
    )

    def left(at: float) -> str:
        return f"{100 * min(1, max(0, (at - start) / span)):.2f}%"

    marks = [p for p in pauses if p.end > start and p.start < start + span]
    parts = [
        *(
            f'<span class="level" style="bottom:{100 * rate / top:.1f}%"><i>{rate}</i></span>'
            for rate in range(0, top + 1, step)
        ),
        *(
            f'<span class="pause" style="left:{left(p.start)};'
            f'width:{left(start + p.end - max(start, p.start))}"></span>'
            for p in marks
        ),
        f'<svg viewBox="0 0 {span / width_s:.2f} {top}" preserveAspectRatio="none" role="img" '
        f'aria-label="The rate over time">{"".join(_curves(points, top))}</svg>',
    ]
    strip = [
        f'<span class="{kind}" style="left:{left(start + first * width_s)};'
        f'width:{left(start + min(count * width_s, span - first * width_s))}"></span>'
        for kind, first, count in _stretches(kinds)
    ]
    ticks = [f'<span style="left:{left(at)}">{text}</span>' for at, text in _ticks(start, span)]
    return (
        f'<figure><div class="plot">{"".join(parts)}</div><div class="strip">{"".join(strip)}</div>'
        f'<div class="ticks">{"".join(ticks)}</div></figure>'
    )


def _curves(points: dict[int, tuple[float, float, float]], top: float) -> Iterator[str]:
    """One for each unbroken stretch, so that no line crosses a gap."""
    for _, first, count in _stretches(dict.fromkeys(points, "")):
        values = top - np.array([points[first + number] for number in range(count)])
        x = np.r_[first, first + np.arange(count) + 0.5, first + count]
        rate, low, high = values[np.r_[0, :count, -1]].T
        yield f'<polygon points="{_points(x, high)} {_points(x[::-1], low[::-1])}"/>'
        yield f'<polyline points="{_points(x, rate)}"/>'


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
