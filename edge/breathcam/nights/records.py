"""Readings from a .jsonl or .csv file of any release, however it was cut or saved since."""

import csv
import logging
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import msgspec

from breathcam.errors import InputError
from breathcam.reading import STATUSES
from breathcam.text.cells import number
from breathcam.text.clock import timestamp
from breathcam.text.files import read_lines

log = logging.getLogger(__name__)

MAX_BYTES = 2**30
TOP = 50  # lines, among which a header or a reading must stand
NUMBERS = ("t", "rr", "rr_low", "rr_high", "since_breath")
NEEDED = {"time", "t", "zone", "status", "rr"}
LATEST = 2**33  # seconds: the year 2242


class Record(msgspec.Struct, gc=False):
    """What a report needs of a reading."""

    time: str | float
    t: float
    zone: str
    status: str
    device: str = ""
    run: str = ""
    reason: str | None = None
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    since_breath: float | None = None
    pattern: str | None = None


def read_records(path: Path) -> Iterator[Record]:
    """Their `time` is in seconds."""
    lines = (line.strip("\0 ") for line in chain.from_iterable(read_lines(path, MAX_BYTES)))
    lines = (line for line in lines if line.strip(' \t,;|"'))
    skipped = 0
    for record in _parse(path, lines):
        if record and _is_sound(record):
            yield record
        else:
            skipped += 1
    if skipped:
        log.warning("%s: %d lines are cut or are no readings, and were left out", path, skipped)


def _parse(path: Path, lines: Iterator[str]) -> Iterable[Record | None]:
    for _, line in zip(range(TOP), lines):
        if line.startswith("{"):
            return map(_from_json, chain([line], lines))
        if set(re.findall(r"\w+", line.lower())) >= NEEDED:
            return _from_table(path, line, lines)
    raise InputError(f"{path} holds no readings; give a .jsonl or .csv file from breathcam run")


def _from_json(line: str) -> Record | None:
    with suppress(msgspec.DecodeError, ValueError, OverflowError, RecursionError):
        record = msgspec.json.decode(line, type=Record)
        record.time = timestamp(str(record.time))
        return record
    return None


def _from_table(path: Path, header: str, lines: Iterator[str]) -> Iterator[Record | None]:
    separator = max(",;\t|", key=header.count)
    names = [re.sub("[ -]", "_", name.strip(' "').lower()) for name in header.split(separator)]
    for line in lines:
        try:  # line by line, so that a stray quote spoils no other
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            row = []
        cells = dict(zip(names, map(str.strip, row)))
        yield _from_cells(path, cells) if cells.keys() >= set(names) - {""} else None


def _from_cells(path: Path, cells: dict[str, str]) -> Record | None:
    values: dict[str, object] = {key: cell for key, cell in cells.items() if cell}
    for key in cells.keys() & NUMBERS:
        value = number(cells[key])
        values[key] = None if value is None or math.isnan(value) else value
    for key in values.keys() & ("status", "reason", "pattern"):
        values[key] = cells[key].lower()
    values["time"] = _seconds(path, cells.get("time", ""))
    with suppress(msgspec.ValidationError):
        return msgspec.convert(values, Record)
    return None


def _seconds(path: Path, text: str) -> float | None:
    """A spreadsheet writes the time back in its own way, and still in UTC."""
    with suppress(ValueError, OverflowError):
        return timestamp(text)
    if (day_first := number(text)) != number(text, day_first=False) and ":" in text:
        raise InputError(f"{path}: the date {text!r} can be read both ways; put the year first")
    return day_first if ":" in text else None


def _is_sound(record: Record) -> bool:
    numbers = (record.rr, record.rr_low, record.rr_high)
    return (
        record.status in STATUSES
        and (record.status == "ok") == (record.rr is not None)
        and 0 <= record.t < LATEST
        and 0 <= float(record.time) < LATEST
        and 0 <= (record.since_breath or 0) < LATEST
        and all(0 <= (value or 0) < 1000 for value in numbers)
    )
