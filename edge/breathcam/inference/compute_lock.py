"""Lets the cameras of one worker do their arithmetic one at a time."""

import threading
import time

LONGEST_S = 0.1  # the longest wait for the lock


class ComputeLock:
    """Python switches threads at each small array operation. With every camera's second ending at
    once, that would cost more than waiting does."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None
        self._taken_at = 0.0

    def __enter__(self) -> None:
        taken = self._lock.acquire(blocking=False)
        while not taken and time.monotonic() - self._taken_at < LONGEST_S:
            taken = self._lock.acquire(timeout=LONGEST_S)
        if taken:
            self._holder, self._taken_at = threading.get_ident(), time.monotonic()

    def __exit__(self, *_: object) -> None:
        if self._holder == threading.get_ident():
            self._holder = None
            self._lock.release()
