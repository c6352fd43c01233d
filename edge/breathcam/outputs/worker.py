"""Gives an output a thread and a bounded queue, so that it can stall nothing else."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from breathcam.errors import reason
from breathcam.outputs.output import Output, Trouble
from breathcam.reading import Reading

QUEUE = 4096
IDLE_S = 0.25


class Worker:
    def __init__(self, output: Output) -> None:
        self.output = output
        self.dropped = 0
        self._queue: queue.Queue[tuple[Reading, float] | None] = queue.Queue(QUEUE)
        self._trouble = Trouble(output.name)
        self.active_at = time.monotonic()
        self.thread = threading.Thread(target=self._run, name=output.name, daemon=True)
        self.thread.start()

    @property
    def full(self) -> bool:
        return self._queue.full()

    def put(self, reading: Reading | None, late_s: float = 0) -> None:
        """Never blocks. None closes the output once it has had the rest."""
        if self._queue.full():
            with suppress(queue.Empty):
                self._queue.get_nowait()
                self.dropped += 1
        if self._queue.empty():
            self.active_at = time.monotonic()  # it was waiting for work, which is no stall
        self._queue.put((reading, time.monotonic() - late_s) if reading else None)

    def problems(self) -> list[str]:
        return self._trouble.problems() + self.output.problems()

    def _run(self) -> None:
        idle_s = None if type(self.output).idle is Output.idle else IDLE_S
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=idle_s)
                if item is None:
                    break
                self._guard(self.output.write, item[0], time.monotonic() - item[1])
            self._guard(self.output.idle)
        self._guard(self.output.close)

    def _guard(self, call: Callable[..., None], *arguments: object) -> None:
        try:
            call(*arguments)
        except Exception as error:  # one output's fault must not end the others
            self.output.failure = reason(error)
            self._trouble.report(reason(error))
        self.active_at = time.monotonic()
