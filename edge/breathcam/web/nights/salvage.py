"""Copies what can still be read of a damaged history into a sound one."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from breathcam.reading import STATUSES
from breathcam.web.nights.history import History
from breathcam.web.nights.records import LATEST

LAST_ROWID = 2**48
UNKNOWN_RUNS = """
INSERT INTO runs SELECT DISTINCT run, 'unknown', run, 'bed' || run FROM readings
WHERE run NOT IN (SELECT id FROM runs)
"""


def salvage(damaged: Path, sound: History) -> str:
    """Returns a sentence on what was lost."""
    count, lost, last = 0, 0, None

    def readings() -> Iterator[list[Any]]:
        nonlocal count, lost, last
        for rowid, row in _rows(old, "readings"):
            if _is_sound(row):
                count, lost, last = count + 1, lost + rowid - 1 - (last or rowid - 1), rowid
                yield row

    with closing(sqlite3.connect(damaged)) as old, sound.open(create=True) as new:
        old.text_factory = lambda data: data.decode(errors="replace")
        with suppress(sqlite3.Error):  # so that a file which is cut short opens
            old.execute("PRAGMA writable_schema = ON")
        for table in ("runs", "readings", "events", "alarms", "renames"):
            width = len(new.execute(f"PRAGMA table_info({table})").fetchall())
            rows = readings() if table == "readings" else (row for _, row in _rows(old, table))
            new.executemany(f"INSERT OR IGNORE INTO {table} VALUES (?{', ?' * (width - 1)})", rows)
        new.execute(UNKNOWN_RUNS)
    missing = f"{lost} or more" if lost else "any others"
    return f"The history is damaged: {count} readings could be read, and {missing} could not."


def _rows(db: sqlite3.Connection, table: str) -> Iterator[tuple[int, list[Any]]]:
    """A scan ends at a damaged page, and goes on at the first row that can be looked up."""

    def scan(start: int) -> sqlite3.Cursor:
        return db.execute(f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid", [start])

    def can_read(rowid: int) -> bool:
        with suppress(sqlite3.Error):
            return bool(db.execute(f"SELECT * FROM {table} WHERE rowid >= ? LIMIT 1", [rowid]))
        return False

    start = 0
    while start < LAST_ROWID:
        with suppress(sqlite3.Error):
            for rowid, *row in scan(start):
                start = max(start, rowid + 1)
                yield rowid, row
            return
        step = 1
        while step < LAST_ROWID and not can_read(start + step):
            step *= 2
        low, start = start + step // 2, start + step
        while start - low > 1 and step < LAST_ROWID:
            middle = (low + start) // 2
            low, start = (low, middle) if can_read(middle) else (middle, start)


def _is_sound(row: list[Any]) -> bool:
    at, run, t, status, _, *numbers, _ = row
    timed = all(isinstance(value, int | float) and 0 <= value < LATEST for value in (at, run, t))
    numeric = all(isinstance(value, int | float | None) for value in numbers)
    return timed and numeric and status in STATUSES
