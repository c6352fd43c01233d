"""`history:` keeps the nights in the state folder, for the page and `breathcam report`."""

import logging
import time
from collections import deque

from breathcam.errors import InputError
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.text.database import FLUSH_S, set_aside
from breathcam.text.urls import number, split_options
from breathcam.web.nights.history import NAME, Damaged, History
from breathcam.web.nights.salvage import salvage

log = logging.getLogger(__name__)

PRUNE_S = 600
BATCH = 5000
IN_MEMORY = 20_000  # while the disk is full or read-only


class Keeper(Output):
    patient = True

    def __init__(self, url: str, *units: Unit) -> None:
        super().__init__("history", *units)
        target, options = split_options(url, ("days",))
        if target.strip("/"):
            raise InputError(f"{url}: write it as history: or history:?days=30")
        self._days = number(options, "days", 30, 1e-4, 3650)
        self._history = History(units[0].state_dir / NAME)
        self._readings: deque[Reading] = deque(maxlen=IN_MEMORY)
        self._flushed_at = self._prune_at = time.monotonic()

    def probe(self) -> str:
        path = self._history.path
        return f"{path} holds {len(self._history.nights()) if path.exists() else 'no'} nights"

    def open(self) -> None:
        self._store()

    def write(self, reading: Reading, waited_s: float) -> None:
        self._readings.append(reading)
        due = reading.events or reading.alarm_changes or len(self._readings) == BATCH
        if due or time.monotonic() - self._flushed_at >= FLUSH_S:
            self._flush()

    def close(self) -> None:
        self._prune_at = 0
        self._flush()
        self._history.release()
        if self._readings:
            self.faults.loss = f"{len(self._readings)} readings could not be written to the history"

    def _flush(self) -> None:
        self._flushed_at = time.monotonic()
        try:
            self._store()
            self.faults.clear()
        except InputError as error:
            self.faults.report(f"{error}; keeping readings in memory meanwhile")

    def _store(self) -> None:
        try:
            self._add()
        except Damaged:
            self._history.release()
            aside = set_aside(self._history.path)
            log.warning("%s The file is set aside as %s", salvage(aside, self._history), aside)
            self._add()

    def _add(self) -> None:
        self._history.add(self._readings)
        self._readings.clear()
        self._history.hold()
        if time.monotonic() >= self._prune_at:
            self._history.prune(self._days)
            self._prune_at = time.monotonic() + PRUNE_S


output = Keeper
