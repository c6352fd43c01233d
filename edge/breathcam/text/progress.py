"""Progress on stderr: a bar on a terminal, and a line for each tenth in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

QUIET_S = 10


def track(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    if sys.stderr.isatty():
        from rich import console, progress

        yield from progress.track(items, label, total, console=console.Console(stderr=True))
        return
    said_at, said_tenth = time.monotonic(), 0
    for done, item in enumerate(items, 1):
        yield item
        tenth = 10 * done // max(total, 1)
        if tenth > said_tenth and time.monotonic() - said_at > QUIET_S:
            said_at, said_tenth = time.monotonic(), tenth
            with suppress(OSError):  # a full disk under the log must not end the work
                print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)
