"""SQLite that is written every few seconds for months, on a card that wears out."""

import sqlite3
from contextlib import suppress
from pathlib import Path

FLUSH_S = 9.0  # a power cut loses what came since the last flush, and this second
PAGE_BYTES = 1024  # of a new file: a flush writes whole pages
CHECKPOINT_PAGES = 256


def open_log(db: sqlite3.Connection) -> None:
    """With a write-ahead log, a flush writes each page once and syncs once."""
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")
    db.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}")


def close_log(db: sqlite3.Connection) -> None:
    """Leaves one plain file, which can be copied, and read where nothing can be written."""
    with suppress(sqlite3.Error):  # a reader has it open
        db.execute("PRAGMA busy_timeout = 0")
        db.execute("PRAGMA journal_mode = DELETE")
    db.close()


def set_aside(path: Path) -> Path:
    """Renames a damaged database with its log, which would corrupt a new file of the same name."""
    aside = path.with_suffix(".damaged")
    for end in ("", "-wal", "-shm"):
        with suppress(OSError):
            Path(f"{path}{end}").replace(f"{aside}{end}")
    return aside
