"""Readings and events in SQLite. It never holds a picture."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.nights.dates import night_of, span_of
from breathcam.nights.records import Record
from breathcam.reading import Reading
from breathcam.text.clock import is_synchronised, timestamp

FORMAT = 1
NAME = "history.sqlite"
DAY_S = 86400
KEPT = ("status", "reason", "rr", "rr_low", "rr_high", "since_breath", "pattern")
SCHEMA = f"""
BEGIN;
CREATE TABLE runs (id INTEGER PRIMARY KEY, device, run, zone, UNIQUE (device, run, zone));
CREATE TABLE readings (time REAL, run INTEGER, t INTEGER, {", ".join(KEPT)});
CREATE INDEX by_time ON readings (time);
CREATE TABLE events (time REAL, device, zone, event, state, reason);
PRAGMA user_version = {FORMAT}; COMMIT;
"""

Event = tuple[float, str, str, str, str, str | None]  # the columns of its table


class Damaged(InputError):
    pass


class History:
    """Opened for each use, so that a reader in another thread or process holds up nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(
        self, readings: Sequence[Reading], events: Sequence[Event], days: float, zones: int
    ) -> None:
        with self._open(create=True) as db:
            runs = {}
            for key in {(r.device, r.run, r.zone) for r in readings}:
                db.execute("INSERT OR IGNORE INTO runs VALUES (NULL, ?, ?, ?)", key)
                query = "SELECT id FROM runs WHERE (device, run, zone) = (?, ?, ?)"
                runs[key] = db.execute(query, key).fetchone()[0]
            rows = [
                (
                    timestamp(r.time),
                    runs[r.device, r.run, r.zone],
                    r.t,
                    *(getattr(r, k) for k in KEPT),
                )
                for r in readings
            ]
            db.executemany(f"INSERT INTO readings VALUES (?, ?, ?{', ?' * len(KEPT)})", rows)
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", events)
            _prune(db, days, zones)

    def nights(self) -> list[date]:
        """Newest first."""
        nights, before = [], float("inf")
        with self._open() as db:
            query = "SELECT max(time) FROM readings WHERE time < ?"
            while (last := db.execute(query, [before]).fetchone()[0]) is not None:
                nights.append(night_of(last))
                before = span_of(nights[-1])[0]
        return nights

    def records(self, night: date, device: str | None = None) -> Iterator[Record]:
        query = (
            f"SELECT time, t, zone, device, runs.run, {', '.join(KEPT)} FROM readings "
            "JOIN runs ON runs.id = readings.run WHERE time >= ? AND time < ? "
            "AND device = coalesce(?, device)"
        )
        with self._open() as db:
            for at, t, zone, own, run, status, *rest in db.execute(
                query, (*span_of(night), device)
            ):
                yield Record(at, t, zone, status, own, run, *rest)

    @contextmanager
    def _open(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            if create and not self.path.exists():
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.touch(0o600)
            self.path.stat()  # or SQLite would make it
            with closing(sqlite3.connect(self.path, timeout=10)) as db, db:
                version = db.execute("PRAGMA user_version").fetchone()[0]
                if version > FORMAT:
                    raise InputError(f"{self.path} is from a newer breathcam; upgrade")
                if create and not version:
                    db.executescript(SCHEMA)
                yield db
        except (OSError, sqlite3.Error) as error:
            # The subclass is for a full, locked or unwritable disk, where the file itself is sound.
            sound = isinstance(error, OSError | sqlite3.OperationalError)
            kind = InputError if sound and "no such" not in str(error) else Damaged
            raise kind(f"cannot use the history {self.path}: {reason(error)}") from error


def _prune(db: sqlite3.Connection, days: float, zones: int) -> None:
    """By number, which bounds the size, and by age only if the clock is known to be right."""
    query = "DELETE FROM readings WHERE rowid <= (SELECT max(rowid) FROM readings) - ?"
    gone = db.execute(query, [round(days * DAY_S * zones)]).rowcount
    if is_synchronised():
        query = "DELETE FROM readings WHERE time < ?"
        gone += db.execute(query, [time.time() - days * DAY_S]).rowcount
    if gone:
        db.execute("DELETE FROM events WHERE time < (SELECT min(time) FROM readings)")
