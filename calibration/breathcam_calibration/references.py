"""The reference beside a recording: a belt's trace or the times of breaths."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.text.columns import DAY_S, HOUR_S, Table, read_table

SIGNAL = re.compile(r"belt|resp|chest|thorax|abdom|volume|signal|value|force")
MARKS = re.compile(r"onset|peak")  # beside these may stand each breath's length or depth
COUNTER = re.compile(r"$|index|breath$|n$|#|unnamed")


class Reference(NamedTuple):
    t: Array
    belt: Array | None  # None when `t` holds the times of breaths


def read_reference(path: Path) -> Reference:
    table = read_table(path)
    time_at = table.time_column()
    belt_at = _belt_column(table, time_at)
    t, *belt = table.read(time_at, [] if belt_at is None else [belt_at])
    try:
        if not belt:
            _check_breaths(table, time_at, t)
        return _checked(t, belt[0] if belt else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check_breaths(table: Table, time_at: int, t: Array) -> None:
    if not np.isfinite(t).all():  # a lost breath would change the rate
        raise InputError(f"line {table.line_of(int(np.isfinite(t).argmin()))} has no time")
    if t.min() > (HOUR_S if ":" in table.first_cells(time_at)[0] else DAY_S):
        raise InputError(
            "times of breaths must count from the recording's start, not be times of day"
        )


def _checked(t: Array, belt: Array | None) -> Reference:
    keep = np.flatnonzero(np.isfinite(t if belt is None else t + belt))
    t, first = np.unique(t[keep], return_index=True)
    if len(t) < 3:
        raise InputError("fewer than three rows are complete; is a column empty?")
    step_s = np.median(np.diff(t))
    if belt is None and not 0.5 <= step_s <= 20:
        raise InputError(
            f"its times are {step_s:g} apart, which breaths are not; give seconds, "
            "or for a belt a column of times beside its values"
        )
    if belt is not None and step_s > 0.5:
        raise InputError(
            f"the belt's samples are {step_s:g} apart; give seconds, or head the column ms"
        )
    return Reference(t, None) if belt is None else Reference(t - t[0], belt[keep][first])


def _belt_column(table: Table, time_at: int) -> int | None:
    names = {i: table.name(i) for i in table.used() if i != time_at}
    others = [i for i, name in names.items() if name is None or not COUNTER.match(name)]
    others = [i for i in others if not _counts(table.first_cells(i))]
    signals = [i for i in others if SIGNAL.search(names[i] or "")]
    if not (signals or MARKS.search(table.name(time_at) or "")):
        signals = others
    if len(signals) > 1:
        raise InputError(
            f"{table.path}: several columns could be the belt; keep one, and head it belt"
        )
    return signals[0] if signals else None


def _counts(cells: list[str]) -> bool:
    return cells in ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))
