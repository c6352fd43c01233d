"""A user's recordings, and the references beside them: a belt's trace or the times of breaths."""

import csv
import math
import re
import unicodedata
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathcam.errors import InputError
from breathcam.files import read_text
from breathcam.frame import Array

MAX_BYTES = 64 * 2**20
TABLES = (".csv", ".tsv", ".txt")
RECORDINGS = (".mp4", ".mkv", ".avi", ".mov", ".webm", ".ts", ".m4v", ".npz")
TIME = re.compile(r"^t\b|^t_|time|sec|^s$|^ms$|breaths?_?(s|ms|at)\b")
SIGNAL = re.compile(r"belt|resp|chest|thorax|abdom|volume|signal|value|force")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")
THOUSANDS = re.compile(
    r"-?\d{1,3}([ ,.'])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+"
)  # unambiguous with a fraction
MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a")


class Reference(NamedTuple):
    t: Array
    belt: Array | None  # None when `t` holds the times of breaths


class Subject(NamedTuple):
    name: str
    recording: Path
    reference: Path


def find_recordings(folder: Path) -> list[Subject]:
    """A recording's subject is its subfolder, or else its name up to the first underscore."""
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    files = sorted(path for path in folder.rglob("*") if not path.name.startswith("."))
    tables = {str(p.with_suffix("")).lower(): p for p in files if p.suffix.lower() in TABLES}
    found = []
    for path in (path for path in files if path.suffix.lower() in RECORDINGS):
        reference = tables.get(str(path.with_suffix("")).lower())
        if reference is None:
            raise InputError(f"{path} has no reference; put {path.stem}.csv beside it")
        parts = path.relative_to(folder).parts
        name = parts[0] if len(parts) > 1 else path.stem.partition("_")[0]
        found.append(Subject(name.lower(), path, reference))
    if not found:
        raise InputError(f"{folder} holds no recording ({', '.join(RECORDINGS)})")
    return found


def read_reference(path: Path) -> Reference:
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"') and not re.match(r"\s*(#( |$)|```)", line)
    ]
    try:
        return _parse(lines)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _parse(lines: list[tuple[int, str]]) -> Reference:
    sample = [line for _, line in lines[len(lines) // 2 :][:20]]
    separator = _separator(sample, [line for _, line in lines[:20]])
    rows = [(number, _split(line, separator)) for number, line in lines]
    # The header is the last row near the top that holds no number; above it may be a title.
    start = max((i + 1 for i, (_, cells) in enumerate(rows[:30]) if _is_header(cells)), default=0)
    header = [cell.lower() for cell in rows[start - 1][1]] if start else []
    if sum(all(_number(cell) is not None for cell in cells) for _, cells in rows[:start]) > 0:
        raise InputError(f"line {rows[start - 1][0]} is text among numbers; mend or remove it")
    rows = rows[start:]
    if len(rows) < 3:
        raise InputError("it needs three or more rows of a time, or of a time and a belt's value")
    time_at, belt_at = _columns(header, [cells for _, cells in rows[:200]])

    def column(index: int) -> Array:
        values = []
        for number, cells in rows:
            cell = cells[index] if index < len(cells) else ""
            if (value := _number(cell)) is None:
                raise InputError(f"line {number}: {cell[:30]!r} is not a number or an ISO time")
            values.append(value)
        return np.array(values)

    t, belt = column(time_at), None if belt_at is None else column(belt_at)
    if time_at < len(header) and re.search(r"(\b|_)ms\b|milli", header[time_at]):
        t = t / 1000
    if belt is None and not np.isfinite(t).all():  # a lost breath would change the rate
        raise InputError(f"line {rows[int(np.isfinite(t).argmin())][0]} has no time")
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
    if belt is None and t[0] > 86400:
        raise InputError("times of breaths must be seconds from the start of the recording")
    return Reference(t, None) if belt is None else Reference(t - t[0], belt[keep][first])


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


def _columns(header: list[str], rows: list[list[str]]) -> tuple[int, int | None]:
    used = sorted({i for cells in rows for i, cell in enumerate(cells) if _number(cell)})
    if not used:
        raise InputError("no column holds plain numbers; leave units to the header")
    named = {i: header[i] for i in used if i < len(header)}
    time_at = next((i for i, name in named.items() if TIME.search(name)), used[0])
    others = [
        i
        for i in used
        if i != time_at and not re.match(r"$|index|breath$|n$|#|unnamed", named.get(i, "?"))
    ]
    signals = [i for i in others if SIGNAL.search(named.get(i, ""))] or others
    if len(signals) > 1:
        raise InputError("several columns could be the belt; keep one, and head it belt")
    return time_at, signals[0] if signals else None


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
