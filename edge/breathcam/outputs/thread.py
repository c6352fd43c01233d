"""Gives an output a thread and a bounded queue, so that it can stall nothing else."""

import threading
import time
from collections import deque
from collections.abc import Callable

from breathcam.errors import reason
from breathcam.outputs.output import Output
from breathcam.reading import Reading
from breathcam.text.faults import Faults

QUEUE = 4096
IDLE_S = 0.25


class OutputThread(threading.Thread):
    def __init__(self, output: Output) -> None:
        super().__init__(name=output.name, daemon=True)
        self.output = output
        self.dropped = 0
        self._queue: deque[tuple[Reading | None, float]] = deque()
        self._ready = threading.Condition()
        self._faults = Faults(output.name)
        self.active_at = time.monotonic()
        self.start()

    @property
    def full(self) -> bool:
        return len(self._queue) >= QUEUE

    def put(self, reading: Reading | None, late_s: float = 0) -> None:
        """Never blocks. None closes the output once it has had the rest."""
        with self._ready:
            if self.full:
                plain = (at for at, (one, _) in enumerate(self._queue) if not _has_news(one))
                del self._queue[next(plain, 0)]
                self.dropped += 1
            if not self._queue:
                self.active_at = time.monotonic()  # it was waiting for work, which is no stall
            self._queue.append((reading, time.monotonic() - late_s))
            self._ready.notify()

    def problems(self) -> list[str]:
        return self._faults.problems() + self.output.problems()

    def run(self) -> None:
        idle_s = None if type(self.output).idle is Output.idle else IDLE_S
        while True:
            with self._ready:
                waiting = self._ready.wait_for(lambda: self._queue, idle_s)
                item = self._queue.popleft() if waiting else None
            if item and item[0] is None:
                break
            if item:
                self._guard(self.output.write, item[0], time.monotonic() - item[1])
            self._guard(self.output.idle)
        self._guard(self.output.close)

    def _guard(self, call: Callable[..., None], *arguments: object) -> None:
        try:
            call(*arguments)
        except Exception as error:  # one output's fault must not end the others
            self.output.faults.loss = reason(error)
            self._faults.report(reason(error))
        self.active_at = time.monotonic()


def _has_news(reading: Reading | None) -> bool:
    return reading is None or bool(reading.events or reading.alarm_changes)
