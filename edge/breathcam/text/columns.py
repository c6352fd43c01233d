"""Tables of numbers as people save them: any separator, decimal mark or encoding, and a title."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.text.cells import number
from breathcam.text.files import read_lines

MAX_BYTES = 64 * 2**20
SUFFIXES = (".csv", ".tsv", ".txt")
TIME = re.compile(r"^t\b|^t_|time|sec|onset|^peaks?\b|^(m?s|min|minutes)$|breaths?_?(s|ms|at)\b")
UNITS = {
    r"ms|msec|milli\w*": 1e-3,
    r"[u\u03bc]s|usec|micro\w*": 1e-6,
    r"ns|nsec|nano\w*": 1e-9,
    r"mins?|minutes?": 60,
    r"h|hrs?|hours?": 3600,
}
COMMENT = re.compile(r"\s*(#( |$)|```)")
TOP = 200  # rows, by which the layout is judged
HOUR_S, DAY_S = 3600, 86400

Row = tuple[int, list[str]]  # with its line's number


@dataclass(frozen=True)
class Table:
    """Its columns are read from the file a block at a time, so that a long one fits a Pi."""

    path: Path
    separator: str | None
    header: list[str]  # in lower case; empty if there is none
    top: list[Row]

    def used(self) -> list[int]:
        """The columns that hold numbers."""
        used = sorted({i for _, cells in self.top for i, cell in enumerate(cells) if number(cell)})
        if not used:
            raise InputError(
                f"{self.path}: no column holds plain numbers; leave units to the header"
            )
        return used

    def name(self, index: int) -> str | None:
        return self.header[index] if index < len(self.header) else None

    def first_cells(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.top if index < len(cells) and cells[index]]

    def time_column(self) -> int:
        used = self.used()
        return next((i for i in used if TIME.search(self.name(i) or "")), used[0])

    def line_of(self, row: int) -> int:
        numbers = chain.from_iterable(n for n, _ in _blocks(self.path, self.top[0][0]))
        return next(islice(numbers, row, None))

    def read(self, time_at: int, others: Sequence[int]) -> list[Array]:
        """Times in seconds, and then the other columns. NaN where a cell is empty."""
        t, *columns = self._columns([time_at, *others], day_first=True)
        first = next(iter(self.first_cells(time_at)), "")
        if ":" not in first:
            words = re.findall(r"[^\W\d_]+", self.name(time_at) or "")
            t *= next((UNITS[u] for u in UNITS for word in words if re.fullmatch(u, word)), 1)
        elif _span(t) > 20 * DAY_S:  # as from 03/04 to 03/05
            t = min(t, self._columns([time_at], day_first=False)[0], key=_span)
        return [self._unwrapped(t, first) if ":" in first else t, *columns]

    def _unwrapped(self, t: Array, first: str) -> Array:
        """Unwraps times that start again: at midnight, at 1 on a 12-hour clock, or on the hour."""
        low, high = np.nanmin(t), np.nanmax(t)
        dial_s = DAY_S / 2 if low >= HOUR_S and high < 13 * HOUR_S else DAY_S
        dial_s = HOUR_S if first.count(":") == 1 and high < HOUR_S else dial_s
        known = np.isfinite(t)
        steps = np.diff(t if known.all() else t[known])
        for at in np.flatnonzero((steps < 60 - HOUR_S) | (steps > dial_s / 2)):
            row = np.flatnonzero(known)[at + 1]
            if high < DAY_S and abs(steps[at]) > dial_s / 2:
                t[row:] -= math.copysign(dial_s, steps[at])
            elif -60 < steps[at] + HOUR_S < 60:
                raise InputError(
                    f"{self.path}: line {self.line_of(row)}: the clock goes back an hour, as when "
                    "summer time ends; give times in UTC, or in seconds"
                )
        return t

    def _columns(self, indices: list[int], day_first: bool) -> list[Array]:
        columns = [array("d") for _ in indices]
        for numbers, lines in _blocks(self.path, self.top[0][0]):
            rows = _split(self.path, lines, self.separator)
            for index, column in zip(indices, columns):
                cells = [row[index] if index < len(row) else "" for row in rows]
                values = _numbers(cells, day_first)
                if None in values:
                    at = values.index(None)
                    what = f"{cells[at].strip()[:30]!r} is not a number or a time"
                    raise InputError(f"{self.path}: line {numbers[at]}: {what}")
                column.extend(array("d", values))  # type: ignore[arg-type]
        return [np.frombuffer(column) for column in columns]


def read_table(path: Path) -> Table:
    with closing(_blocks(path)) as blocks:
        top = list(islice(chain.from_iterable(zip(*block) for block in blocks), TOP))
    lines = [line for _, line in top]
    separator = _separator(lines[len(lines) // 2 :][:20], lines[:20])
    split = _split(path, lines, separator)
    rows = [(at, [cell.strip() for cell in cells]) for (at, _), cells in zip(top, split)]
    # The header is the last row near the top that holds no number; above it may be a title.
    start = max((i + 1 for i, (_, cells) in enumerate(rows[:30]) if _is_header(cells)), default=0)
    if any(all(number(cell) is not None for cell in cells) for _, cells in rows[:start]):
        raise InputError(
            f"{path}: line {rows[start - 1][0]} is text among numbers; mend or remove it"
        )
    if len(rows) - start < 3:
        raise InputError(f"{path} needs three or more rows of numbers")
    header = [cell.lower() for cell in rows[start - 1][1]] if start else []
    return Table(path, separator, header, rows[start:])


def _blocks(path: Path, first: int = 1) -> Generator[tuple[list[int], list[str]], None, None]:
    """The lines from `first` on that hold anything, and their numbers."""
    count = 0
    for lines in read_lines(path, MAX_BYTES):
        if not "".join(lines).isascii():
            lines = [unicodedata.normalize("NFKC", line) for line in lines]
        kept = [
            at
            for at, line in enumerate(lines)
            if line[:1].isdigit() or (line.strip(' \t,;|"') and not COMMENT.match(line))
        ]
        kept = kept if count >= first else [at for at in kept if count + at + 1 >= first]
        yield [count + at + 1 for at in kept], [lines[at] for at in kept]
        count += len(lines)


def _numbers(cells: list[str], day_first: bool) -> list[float | None]:
    with suppress(ValueError):
        return list(map(float, cells))
    with suppress(ValueError):
        return [float(cell.replace(",", ".")) for cell in cells]
    return [number(cell, day_first) for cell in cells]


def _span(t: Array) -> float:
    return float(np.nanmax(t) - np.nanmin(t))


def _separator(sample: list[str], top: list[str]) -> str | None:
    """None for runs of spaces. A single column is read as if parted by semicolons."""
    for mark in "\t;|":
        if sample and all(mark in line for line in sample):
            return mark
    words = [line.split() for line in sample]
    if all(
        len(row) > 1 and ":" not in row[1] and row[0][-1] != "," and number(row[0]) is not None
        for row in words
    ):
        return None
    # "12,5" is one number if the header has one column, or if there is no header and no point.
    whole = all(re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in sample)
    header = [line for line in top if re.search("[A-Za-z]", line)][-1:]
    return ";" if whole and not any("," in line for line in header) else ","


def _split(path: Path, lines: list[str], separator: str | None) -> list[list[str]]:
    if separator is None or '"' not in "".join(lines):
        return [line.split(separator) for line in lines]
    try:  # line by line, so that a stray quote spoils no other
        return [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from error


def _is_header(cells: list[str]) -> bool:
    values = [number(cell) for cell in cells]
    worded = any(
        value is None and re.match(r"[^\d]*$|.*[a-z_]\d$", c, re.I)
        for value, c in zip(values, cells)
    )
    return worded and all(value is None or math.isnan(value) for value in values)
