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
from breathcam.web.nights.dates import DAY_S

log = logging.getLogger(__name__)

MAX_BYTES = 2**30
MAX_BEDS = 1024
TOP = 50  # lines, among which a header or a reading must stand
NUMBERS = ("t", "rr", "rr_low", "rr_high", "since_breath")
NEEDED = {"time", "t", "zone", "status", "rr"}
ONE_CELL = re.compile(r'"((?:[^"]|"")*)"[,;\t]*')
# A rate of 14.8 as 14-Aug, 14.08.2026, or a count of days since 1900.
AS_A_DATE = re.compile(r"\d\W*[^\W\d_]{3}|[^\W\d_]{3}\W*\d|\d[-./]\d+[-./]\d|\d/\d|^\d{5}$")
NO_SECONDS = re.compile(r"(?<![:\d])(\d\d?:\d\d)(?![:.,\d])")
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
    alarm: str | None = None


class Records:
    """A file's readings, with their `time` in seconds. Then `note` says what was left out."""

    def __init__(self, path: Path) -> None:
        self._path, self._skipped, self._dated = path, 0, 0

    def __iter__(self) -> Iterator[Record]:
        blocks = read_lines(self._path, MAX_BYTES)
        lines = (line.strip("\0 ") for line in chain.from_iterable(blocks))
        latest: dict[tuple[str, str], Record] = {}  # by bed
        for record in self._parse(line for line in lines if line.strip(' \t,;|"')):
            if record and _is_sound(record):
                record.run = record.run or _run_of(record, latest.get((record.device, record.zone)))
                latest[record.device, record.zone] = record
                if len(latest) > MAX_BEDS:
                    raise InputError(
                        f"{self._path} has over {MAX_BEDS} zones; is it the right file?"
                    )
                yield record
            else:
                self._skipped += 1
        if self.note:
            log.warning("%s: %s", self._path, self.note)

    @property
    def note(self) -> str | None:
        notes = {
            "lines are cut or are no readings, and were left out.": self._skipped - self._dated,
            "readings were left out, since a spreadsheet has turned their rates into dates. "
            "Use the file as breathcam wrote it.": self._dated,
        }
        return " ".join(f"{count} {words}" for words, count in notes.items() if count > 0) or None

    def _parse(self, lines: Iterator[str]) -> Iterable[Record | None]:
        for _, line in zip(range(TOP), lines):
            if line.startswith("{"):
                return map(_from_json, chain([line], lines))
            if set(re.findall(r"\w+", line.lower())) >= NEEDED:
                return self._from_table(_unwrapped(line), map(_unwrapped, lines))
        raise InputError(
            f"{self._path} holds no readings; give a .jsonl or .csv file from breathcam run"
        )

    def _from_table(self, header: str, lines: Iterator[str]) -> Iterator[Record | None]:
        separator = max(",;\t|", key=header.count)
        names = [re.sub("[ -]", "_", name.strip(' "').lower()) for name in header.split(separator)]
        for line in lines:
            try:  # line by line, so that a stray quote spoils no other
                row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                row = []
            cells = dict(zip(names, map(str.strip, row)))
            whole = cells.keys() >= set(names) - {""}
            self._dated += whole and bool(AS_A_DATE.search(cells["rr"]))
            yield _from_cells(self._path, cells) if whole else None


def _run_of(record: Record, before: Record | None) -> str:
    """For a file that has lost that column. At a restart, `t` goes back while the time goes on."""
    if not before:
        return "0"
    step, wall_step = record.t - before.t, float(record.time) - float(before.time)
    restarted = (step < -1 and wall_step >= 0) or (step > 1 and wall_step < 0)  # or newest first
    return f"{record.time}" if restarted else before.run


def _unwrapped(line: str) -> str:
    """A spreadsheet that expects another separator takes each line as one cell."""
    found = ONE_CELL.fullmatch(line)
    return found[1].replace('""', '"') if found else line


def _from_json(line: str) -> Record | None:
    with suppress(msgspec.DecodeError, ValueError, OverflowError, RecursionError):
        record = msgspec.json.decode(line, type=Record)
        record.time = timestamp(str(record.time))
        return record
    return None


def _from_cells(path: Path, cells: dict[str, str]) -> Record | None:
    values: dict[str, object] = {key: cell for key, cell in cells.items() if cell}
    for key in cells.keys() & NUMBERS:
        value = number(cells[key])
        values[key] = None if value is None or math.isnan(value) else value
    for key in values.keys() & ("status", "reason", "pattern", "alarm"):
        values[key] = cells[key].lower()
    values["time"] = _seconds(path, cells.get("time", ""))
    with suppress(msgspec.ValidationError):
        return msgspec.convert(values, Record)
    return None


def _seconds(path: Path, text: str) -> float | None:
    """A spreadsheet writes the time back in its own way, and still in UTC."""
    with suppress(ValueError, OverflowError):
        return timestamp(text)
    text = NO_SECONDS.sub(r"\1:00", text, count=1) if text.count(":") == 1 else text
    if ":" in text and (seconds := number(text)) is not None and seconds < DAY_S:
        raise InputError(
            f"{path}: its times have lost their dates, as in {text[:30]!r}; "
            "use the file as breathcam wrote it, or give that column a format with the date"
        )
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
