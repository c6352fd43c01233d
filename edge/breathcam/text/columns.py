"""Tables of numbers as people save them: any separator, decimal mark or encoding, and a title."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.text.files import read_text

MAX_BYTES = 64 * 2**20
SUFFIXES = (".csv", ".tsv", ".txt")
TIME = re.compile(r"^t\b|^t_|time|sec|^s$|^ms$|breaths?_?(s|ms|at)\b")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")
THOUSANDS = re.compile(
    r"-?\d{1,3}([ ,.'])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+"
)  # unambiguous with a fraction
MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # in lower case; empty if there is none
    rows: list[tuple[int, list[str]]]  # with their line numbers

    def used(self) -> list[int]:
        """The columns that hold numbers."""
        top = self.rows[:200]
        used = sorted({i for _, cells in top for i, cell in enumerate(cells) if _number(cell)})
        if not used:
            raise InputError(
                f"{self.path}: no column holds plain numbers; leave units to the header"
            )
        return used

    def name(self, index: int) -> str | None:
        return self.header[index] if index < len(self.header) else None

    def time_column(self) -> int:
        used = self.used()
        return next((i for i in used if TIME.search(self.name(i) or "")), used[0])

    def column(self, index: int) -> Array:
        """NaN where a cell is empty."""
        values = []
        for number, cells in self.rows:
            cell = cells[index] if index < len(cells) else ""
            if (value := _number(cell)) is None:
                raise InputError(
                    f"{self.path}: line {number}: {cell[:30]!r} is not a number or an ISO time"
                )
            values.append(value)
        return np.array(values)

    def times(self, index: int) -> Array:
        """In seconds."""
        milliseconds = re.search(r"(\b|_)ms\b|milli", self.name(index) or "")
        return self.column(index) / (1000 if milliseconds else 1)


def read_table(path: Path) -> Table:
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"') and not re.match(r"\s*(#( |$)|```)", line)
    ]
    sample = [line for _, line in lines[len(lines) // 2 :][:20]]
    separator = _separator(sample, [line for _, line in lines[:20]])
    try:
        rows = [(number, _split(line, separator)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from error
    # The header is the last row near the top that holds no number; above it may be a title.
    start = max((i + 1 for i, (_, cells) in enumerate(rows[:30]) if _is_header(cells)), default=0)
    if any(all(_number(cell) is not None for cell in cells) for _, cells in rows[:start]):
        raise InputError(
            f"{path}: line {rows[start - 1][0]} is text among numbers; mend or remove it"
        )
    if len(rows) - start < 3:
        raise InputError(f"{path} needs three or more rows of numbers")
    return Table(path, [cell.lower() for cell in rows[start - 1][1]] if start else [], rows[start:])


def _separator(sample: list[str], top: list[str]) -> str | None:
    """None for runs of spaces. A single column is read as if parted by semicolons."""
    for mark in "\t;|":
        if sample and all(mark in line for line in sample):
            return mark
    words = [line.split() for line in sample]
    if all(
        len(row) > 1 and ":" not in row[1] and row[0][-1] != "," and _number(row[0]) is not None
        for row in words
    ):
        return None
    # "12,5" is one number if the header has one column, or if there is no header and no point.
    whole = all(re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in sample)
    header = [line for line in top if re.search("[A-Za-z]", line)][-1:]
    return ";" if whole and not any("," in line for line in header) else ","


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_header(cells: list[str]) -> bool:
    values = [_number(cell) for cell in cells]
    worded = any(
        value is None and re.match(r"[^\d]*$|.*[a-z_]\d$", c, re.I)
        for value, c in zip(values, cells)
    )
    return worded and all(value is None or math.isnan(value) for value in values)


def _number(cell: str) -> float | None:
    """NaN for a cell that is left empty on purpose, and None for one that cannot be read."""
    if cell.lower() in MISSING:
        return math.nan
    if grouped := THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    text = cell.replace("\u2212", "-").replace(",", ".")
    try:
        return float(text)
    except ValueError:
        pass
    if clock := CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        when = datetime.fromisoformat(text.replace("Z", "+00:00"))
    except ValueError:
        return None
    return when.replace(tzinfo=when.tzinfo or timezone.utc).timestamp()
