"""Puts each bed's readings on one line of time. They are kept in rows of 32 bytes, since a night
of a ward has millions, and the monitor's own process makes the page's reports."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from breathcam.frame import Array
from breathcam.reading import ALARM_WORDS
from breathcam.web.nights.alarms import PastAlarm
from breathcam.web.nights.dates import span_of
from breathcam.web.nights.pauses import Pause, PauseFinder
from breathcam.web.nights.records import Record
from breathcam.web.nights.renames import Names, Span, latest_names
from breathcam.web.nights.stays import NOBODY, Stay, stays

NUMBERS, WORDS = (
    ("rr", "rr_low", "rr_high", "since_breath"),
    ("status", "reason", "pattern", "alarm"),
)
ROW = np.dtype(
    [("at", "<f8"), *((key, "<f4") for key in NUMBERS), *((key, "<u2") for key in WORDS)]
)
PACK = struct.Struct("<d4f4H").pack
MAX_WORDS = 1000
MINUTE_S = 60


class Bed(NamedTuple):
    device: str
    zone: str  # its latest name
    rows: Array  # of ROW, where `at` is when the second ended and NaN stands for none
    words: list[str | None]  # which the rows' numbers for WORDS stand for
    pauses: list[Pause]
    alarms: list[PastAlarm]

    def has(self, key: str, word: str) -> Array:
        """Marks the rows with a word."""
        return self.rows[key] == (self.words.index(word) if word in self.words else MAX_WORDS)

    def stays(self) -> list[Stay]:
        at, seen = self.rows["at"], self.has("status", "ok") | self.has("status", "no_breathing")
        unnamed = self.has("status", "no_signal") & (self.rows["reason"] == 0)
        empty = unnamed | np.any([self.has("reason", reason) for reason in NOBODY], axis=0)
        return stays(at[seen | self.has("reason", "two_people")], at[empty], at[0], at[-1])

    def seconds_of(self, key: str, where: Array | slice = slice(None)) -> dict[str | None, int]:
        """The seconds with each word."""
        counts = np.bincount(self.rows[key][where], minlength=len(self.words))
        return {word: count for word, count in zip(self.words, counts.tolist()) if count}

    def within(self, night: date) -> "Bed":
        start, end = span_of(night)
        first, last = np.searchsorted(self.rows["at"], (start, end))
        pauses = [pause for pause in self.pauses if start <= pause.alarm < end]
        alarms = [alarm for alarm in self.alarms if start <= alarm.start < end]
        return self._replace(rows=self.rows[first:last], pauses=pauses, alarms=alarms)


class _Run:
    def __init__(self) -> None:
        self.data = bytearray()  # of ROW, with `t` for `at`
        self._last_t = self._offset = -math.inf

    def add(self, record: Record, row: bytes) -> None:
        """It is dated by its last time, which is the likeliest to have been set right."""
        self.data += row
        if record.t >= self._last_t:
            offset = float(record.time) - record.t
            # A spreadsheet may have cut the seconds off, so the minute's first is the truest.
            cut = float(record.time) % MINUTE_S == 0 and 0 < self._offset - offset < MINUTE_S
            self._last_t, self._offset = record.t, self._offset if cut else offset

    def placed(self) -> Array:
        """Within a run the sensor's clock counts, since the wall clock may step, and means nothing
        for a file that was read at speed. A reading that came twice counts once."""
        rows = np.frombuffer(self.data, ROW)
        if not (np.diff(rows["at"]) > 0).all():
            rows = rows[np.unique(rows["at"], return_index=True)[1]]
        rows["at"] += round(self._offset)
        return rows


def beds(records: Iterable[Record], names: Names | None = None) -> list[Bed]:
    """By device. A zone that was watched only briefly, as while setting up, comes last."""
    runs, codes = defaultdict[tuple[str, str, str], _Run](_Run), dict[str | None, int]({None: 0})
    for r in records:
        numbers = (
            math.nan if n is None else n for n in (r.rr, r.rr_low, r.rr_high, r.since_breath)
        )
        words = (
            codes.setdefault(word, len(codes)) if len(codes) < MAX_WORDS else codes.get(word, 0)
            for word in (r.status, r.reason, r.pattern, r.alarm)
        )
        runs[r.device, r.run, r.zone].add(r, PACK(r.t, *numbers, *words))
    placed = {key: runs.pop(key).placed() for key in list(runs)}
    spans = (Span(*key, *rows["at"][[0, -1]]) for key, rows in placed.items())
    names = latest_names(spans, {}) | (names or {})
    by_bed = defaultdict[tuple[str, str], dict[str, Array]](dict)
    for key in sorted(placed, key=lambda key: placed[key]["at"][-1]):
        by_bed[key[0], names[key]][key[1]] = placed.pop(key)
    found = [_joined(*key, by_bed.pop(key), list(codes)) for key in sorted(by_bed)]
    longest = {bed.device: len(bed.rows) for bed in sorted(found, key=lambda bed: len(bed.rows))}
    return sorted(found, key=lambda bed: (bed.device, 4 * len(bed.rows) < longest[bed.device]))


def _joined(device: str, zone: str, runs: Mapping[str, Array], words: list[str | None]) -> Bed:
    """No run is placed over the one before it."""
    finder, free = PauseFinder(), -math.inf
    for name, rows in runs.items():
        rows["at"] += max(0, free + 1 - rows["at"][0])
        free = rows["at"][-1]
        for at, rate, _, _, since, status, *_ in _around_pauses(rows):
            rate, since = (None if math.isnan(n) else round(n, 1) for n in (rate, since))
            word = str(words[status])
            finder.add(at, Record(at, at, zone, word, run=name, rr=rate, since_breath=since))
    parts = list(runs.values())
    rows = np.concatenate(parts) if parts[1:] else parts[0]
    return Bed(device, zone, rows, words, finder.found, list(_sounded(rows, words)))


def _sounded(rows: Array, words: list[str | None]) -> Iterator[PastAlarm]:
    """A file of readings says only which alarm sounded at each."""
    starts = np.flatnonzero(np.diff(rows["alarm"], prepend=0)).tolist()
    for start, end in zip(starts, [*starts[1:], None]):
        if (name := words[rows["alarm"][start]]) in ALARM_WORDS:
            yield PastAlarm(str(name), float(rows["at"][start]), end=end and float(rows["at"][end]))


def _around_pauses(rows: Array) -> Iterator[tuple[Any, ...]]:
    """A rate between two other rates says nothing of any pause."""
    measured = np.r_[False, np.isfinite(rows["rr"]), False]
    wanted = np.flatnonzero(~(measured[:-2] & measured[1:-1] & measured[2:]))
    for part in np.array_split(wanted, 1 + len(wanted) // 4096):
        yield from rows[part].tolist()
