"""Readings, events and alarms in SQLite. It never holds a picture."""

import json
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from breathcam.errors import InputError, reason
from breathcam.frame import Array
from breathcam.reading import Reading
from breathcam.text.clock import is_synchronised, timestamp
from breathcam.text.database import CHECKPOINT_PAGES, PAGE_BYTES, close_log, open_log
from breathcam.web.nights.alarms import SILENCED, PastAlarm, past_alarms
from breathcam.web.nights.dates import DAY_S, morning_of, night_of
from breathcam.web.nights.records import Record
from breathcam.web.nights.renames import Names, Renames, Span, latest_names

FORMAT = 1  # later releases only added tables, which a writer makes where they are missing
NAME = "history.sqlite"
KEPT = ("status", "reason", "rr", "rr_low", "rr_high", "since_breath", "pattern")
EVENT = ("device", "zone", "event", "state", "reason")
ALARM = ("device", "zone", "alarm", "state", "priority", "ended_by", "id")
SCHEMA = f"""
PRAGMA page_size = {PAGE_BYTES}; BEGIN;
CREATE TABLE IF NOT EXISTS runs
    (id INTEGER PRIMARY KEY, device, run, zone, UNIQUE (device, run, zone));
CREATE TABLE IF NOT EXISTS readings (time REAL, run INTEGER, t INTEGER, {", ".join(KEPT)});
CREATE TABLE IF NOT EXISTS events (time REAL, {", ".join(EVENT)});
CREATE TABLE IF NOT EXISTS alarms (time REAL, {", ".join(ALARM)});
CREATE TABLE IF NOT EXISTS renames (device, run, names, PRIMARY KEY (device, run));
DROP INDEX IF EXISTS by_time;
CREATE INDEX IF NOT EXISTS by_run ON readings (run, t);
PRAGMA user_version = {FORMAT}; COMMIT;
"""
OF_RUN = "WHERE run = ? AND t >= ? AND t < ?"
AT_A_TIME = 8192
RUNS = """
SELECT id, device, runs.run, zone, (SELECT min(t) FROM readings WHERE run = id), t, time
FROM runs JOIN readings ON readings.rowid =
    (SELECT rowid FROM readings WHERE run = id ORDER BY t DESC LIMIT 1)
ORDER BY id DESC
"""
# In one pass, for a file of release 0.2.0 that has no index yet.
UNINDEXED_RUNS = """
SELECT id, device, runs.run, zone, first, t, time
FROM (SELECT run, min(t) AS first, max(rowid) AS last FROM readings GROUP BY run) AS spans
JOIN runs ON id = spans.run JOIN readings ON readings.rowid = last ORDER BY id DESC
"""


class Damaged(InputError):
    pass


class Run(NamedTuple):
    """One zone's. It is dated by its last reading, since the clock may have been set meanwhile."""

    id: int
    device: str
    name: str
    zone: str
    first_t: float
    last_t: float
    last_time: float

    @property
    def offset(self) -> int:
        return round(self.last_time - self.last_t)

    @property
    def span(self) -> tuple[float, float]:
        return self.offset + self.first_t, self.offset + self.last_t

    def meets(self, start: float, end: float) -> bool:
        return start <= self.span[1] and end > self.span[0]


class History:
    """Opened for each use, so that a reader in another thread or process holds up nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._holder: sqlite3.Connection | None = None

    def hold(self) -> None:
        """For a writer, until `release`: SQLite folds its log into the file at the last close."""
        if not self._holder:
            with self.open(create=True):
                self._holder = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
                with suppress(sqlite3.OperationalError):  # it is being read, and works without
                    open_log(self._holder)
                self._holder.execute("SELECT count(*) FROM runs").fetchall()

    def release(self) -> None:
        if self._holder:
            close_log(self._holder)
        self._holder = None

    def prune(self, days: float) -> None:
        with self.open() as db:
            _prune(db, days)

    def add(self, readings: Sequence[Reading]) -> None:
        with self.open(create=True) as db:
            db.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}")
            runs = {}
            for key in dict.fromkeys((r.device, r.run, r.zone) for r in readings):
                db.execute("INSERT OR IGNORE INTO runs VALUES (NULL, ?, ?, ?)", key)
                query = "SELECT id FROM runs WHERE (device, run, zone) = (?, ?, ?)"
                runs[key] = db.execute(query, key).fetchone()[0]
            rows = [
                (timestamp(r.time), runs[r.device, r.run, r.zone], r.t, *_values(r, KEPT))
                for r in readings
            ]
            events = [(timestamp(e.time), *_values(e, EVENT)) for r in readings for e in r.events]
            changes = (alarm for reading in readings for alarm in reading.alarm_changes)
            changes = (
                replace(a, state=SILENCED) if a.silenced and a.state == "change" else a
                for a in changes
            )
            alarms = [(timestamp(alarm.time), *_values(alarm, ALARM)) for alarm in changes]
            db.executemany(
                "INSERT OR IGNORE INTO renames VALUES (?, ?, ?)",
                [
                    (r.device, r.run, json.dumps(dict(r.renamed)))
                    for r in readings
                    if r.renamed is not None
                ],
            )
            for table, own in {"readings": rows, "events": events, "alarms": alarms}.items():
                if own:
                    marks = ", ".join("?" * len(own[0]))
                    db.executemany(f"INSERT INTO {table} VALUES ({marks})", own)

    def runs(self, device: str | None = None) -> list[Run]:
        with self.open() as db:
            return _runs(db, device)

    def names(
        self, runs: Sequence[Run], more: Sequence[Span] = (), told: Renames | None = None
    ) -> Names:
        """The latest name of each run's bed. `more` and `told` are of a run that is yet to come."""
        with self.open() as db:
            rows = db.execute("SELECT * FROM renames").fetchall() if _has(db, "renames") else ()
        renames = {(device, run): json.loads(names) for device, run, names in rows}
        spans = [Span(run.device, run.name, run.zone, *run.span) for run in runs]
        return latest_names([*spans, *more], {**renames, **(told or {})})

    def alarms(self, device: str) -> list[tuple[str, PastAlarm]]:
        """With their zones."""
        query = "SELECT time, zone, alarm, state, ended_by, id FROM alarms WHERE device = ?"
        with self.open() as db:
            return past_alarms(db.execute(query, [device])) if _has(db, "alarms") else []

    def times(self, run: Run, start: float, end: float, where: str) -> Array:
        """Of the readings that meet a condition."""
        query = f"SELECT json_group_array(t) FROM readings {OF_RUN} AND ({where})"
        with self.open() as db:
            (found,) = db.execute(query, (run.id, start - run.offset, end - run.offset)).fetchone()
        return run.offset + np.array(json.loads(found), float)

    def nights(self, device: str | None = None) -> list[date]:
        """Newest first."""
        nights = set()
        for run in self.runs(device):
            first, last = (night_of(run.offset + t) for t in (run.first_t, run.last_t))
            nights |= {first + timedelta(days) for days in range((last - first).days + 1)}
        return sorted(nights, reverse=True)

    def last_night(self, device: str | None = None) -> date | None:
        """The latest in which someone may have slept: with readings between midnight and noon."""
        runs, nights = self.runs(device), self.nights(device)
        slept = (night for night in nights if any(run.meets(*morning_of(night)) for run in runs))
        return next(slept, nights[0] if nights else None)

    def records(self, start: float, end: float, device: str | None = None) -> Iterator[Record]:
        for run in self.runs(device):
            if run.meets(start, end):
                yield from self.records_of(run, start, end)

    def records_of(self, run: Run, start: float, end: float) -> Iterator[Record]:
        """A few at a time, since a reader holds up the writer."""
        query = f"SELECT t, {', '.join(KEPT)} FROM readings {OF_RUN} ORDER BY t LIMIT ?"
        at, count = start - run.offset, 64
        while True:
            with self.open() as db:
                rows = db.execute(query, (run.id, at, end - run.offset, count)).fetchall()
            for t, status, *rest in rows:
                yield Record(run.offset + t, t, run.zone, status, run.device, run.name, *rest)
            if len(rows) < count:
                return
            at, count = rows[-1][0] + 1, min(4 * count, AT_A_TIME)

    def rates(self, run: Run, start: float, end: float) -> dict[float, int]:
        """The seconds at each."""
        query = f"SELECT rr, count(*) FROM readings {OF_RUN} AND rr IS NOT NULL GROUP BY rr"
        with self.open() as db:
            return dict(db.execute(query, (run.id, start - run.offset, end - run.offset)))

    def first(self, run: Run, start: float, end: float, status: str) -> float | None:
        """When it first had this status."""
        query = f"SELECT t FROM readings {OF_RUN} AND status = ? ORDER BY t LIMIT 1"
        with self.open() as db:
            row = db.execute(
                query, (run.id, start - run.offset, end - run.offset, status)
            ).fetchone()
        return row and run.offset + row[0]

    @contextmanager
    def open(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            if create and not self.path.exists():
                self.release()  # of a file that someone has deleted
                self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
                self.path.touch(0o600)
            self.path.stat()  # or SQLite would make it
            with closing(sqlite3.connect(self.path, timeout=10)) as db, db:
                if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
                    raise InputError(f"{self.path} is from a newer breathcam; upgrade")
                if create and not _has(db, "renames"):
                    db.executescript(SCHEMA)
                yield db
        except (OSError, sqlite3.Error) as error:
            # The subclass is for a full, locked or unwritable disk, where the file itself is sound.
            sound = isinstance(error, OSError | sqlite3.OperationalError)
            torn = "no such" in str(error) or "decode" in str(error)
            kind = InputError if sound and not torn else Damaged
            raise kind(f"cannot use the history {self.path}: {reason(error)}") from error


def _values(source: object, names: Sequence[str]) -> list[object]:
    return [getattr(source, name) for name in names]


def _has(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone())


def _runs(db: sqlite3.Connection, device: str | None = None) -> list[Run]:
    """Newest first."""
    runs = (Run(*row) for row in db.execute(RUNS if _has(db, "by_run") else UNINDEXED_RUNS))
    return [run for run in runs if device in (None, run.device)]


def _prune(db: sqlite3.Connection, days: float) -> None:
    """Each zone by its own seconds, which bounds the size, and by age only if the clock is known
    to be right."""
    room_s = defaultdict[tuple[str, str], float](lambda: round(days * DAY_S))
    oldest = time.time() - days * DAY_S if is_synchronised() else -float("inf")
    cut_at: dict[tuple[str, str], float] = {}
    for run in _runs(db):
        bed = run.device, run.zone
        cut_t = max(run.last_t - room_s[bed], oldest - run.offset)
        room_s[bed] = max(0, room_s[bed] - (run.last_t - run.first_t + 1))
        if cut_t >= run.first_t:
            db.execute("DELETE FROM readings WHERE run = ? AND t <= ?", (run.id, cut_t))
            cut_at.setdefault(bed, run.offset + min(cut_t, run.last_t))
        if cut_t >= run.last_t:
            db.execute("DELETE FROM runs WHERE id = ?", [run.id])
    for bed, at in cut_at.items():
        for table in ("events", "alarms"):
            db.execute(
                f"DELETE FROM {table} WHERE (device, zone) = (?, ?) AND time < ?", (*bed, at)
            )
