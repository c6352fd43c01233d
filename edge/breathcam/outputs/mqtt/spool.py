"""Readings or events that the broker has not acknowledged, in SQLite."""

import fcntl
import os
import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.text.database import PAGE_BYTES, close_log, open_log, set_aside
from breathcam.text.faults import Faults

FORMAT = 1
IN_MEMORY = 20_000  # while the disk is full or read-only

Row = tuple[str, bytes]  # zone, payload


class Spool:
    """A queue whose head is on disk and whose tail is in memory until `flush`.

    No file is made or written while there is nothing to keep.
    """

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self._limit = path, limit
        self._db: sqlite3.Connection | None = None
        self._claim: int | None = None
        self._memory: deque[Row] = deque()
        self.faults = Faults(f"spool {path}")
        # Rows are numbered as they come. Those after _head are still to be sent, and those up to
        # _stored are on disk.
        self._head = self._stored = 0
        self.dropped = 0
        with self._guard():
            if path.exists():
                first, last = self._open().execute("SELECT min(id), max(id) FROM held").fetchone()
                self._head, self._stored = (first or 1) - 1, last or 0

    def __len__(self) -> int:
        return self._stored - self._head + len(self._memory)

    @property
    def unwritten(self) -> int:
        return len(self._memory)

    def add(self, row: Row) -> None:
        self._memory.append(row)
        if len(self) > self._limit:
            self._advance(self._head + 1)
            self.dropped += 1
        if len(self._memory) > IN_MEMORY:
            self._memory.pop()
            self.flush()
            if self._memory:
                self._memory.popleft()
                self.dropped += 1
            self._memory.append(row)

    def peek(self, count: int) -> tuple[list[Row], int]:
        """The oldest rows, and the mark that `remove` takes once they are delivered."""
        if self._head < self._stored:
            with self._guard():
                query = "SELECT zone, payload FROM held WHERE id > ? AND id <= ? ORDER BY id"
                mark = min(self._head + count, self._stored)
                return self._open().execute(query, (self._head, mark)).fetchall(), mark
            return [], self._head
        rows = list(islice(self._memory, count))
        return rows, self._head + len(rows)

    def remove(self, mark: int) -> None:
        on_disk = self._head < self._stored
        self._advance(mark)
        if on_disk:
            with self._guard(), self._open() as db:
                db.execute("DELETE FROM held WHERE id <= ?", (self._head,))

    def flush(self) -> None:
        if not self._memory:
            return
        with self._guard():
            with self._open() as db:
                db.execute("DELETE FROM held WHERE id <= ?", (self._head,))
                rows = [(i, *row) for i, row in enumerate(self._memory, self._stored + 1)]
                db.executemany("INSERT INTO held VALUES (?, ?, ?)", rows)
            self._stored += len(rows)
            self._memory.clear()
            self.faults.clear()

    def close(self) -> None:
        self.flush()
        self._let_go()

    def _let_go(self) -> None:
        if self._db:
            close_log(self._db)
        if self._claim is not None:
            os.close(self._claim)
        self._db = self._claim = None

    def _advance(self, mark: int) -> None:
        while self._stored < mark and self._memory:
            self._memory.popleft()
            self._stored += 1
        self._head = max(self._head, min(mark, self._stored))

    def _open(self) -> sqlite3.Connection:
        if self._db is None:
            self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self.path.touch(0o600)
            self._db = db = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
            self._claim = os.open(self.path, os.O_RDONLY)
            fcntl.flock(self._claim, fcntl.LOCK_SH)
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise InputError(f"{self.path} is from a newer breathcam; upgrade, or move it away")
            if not version:
                db.executescript(
                    f"PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = FULL; BEGIN;"
                    "CREATE TABLE held (id INTEGER PRIMARY KEY, zone TEXT, payload BLOB);"
                    f"PRAGMA user_version = {FORMAT}; COMMIT;"
                )
            open_log(db)
        return self._db

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self._let_go()
            # The subclass is for a full, locked or unwritable disk, where the file itself is sound.
            sound = isinstance(error, OSError | sqlite3.OperationalError)
            if sound and "no such" not in str(error):
                self.faults.report(f"{reason(error)}; keeping them in memory meanwhile")
                return
            aside = set_aside(self.path)
            self.faults.report(f"it is damaged ({reason(error)}); set aside as {aside.name}")
            self.dropped += self._stored - self._head
            self._head = self._stored


def is_in_use(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return True
    return False
