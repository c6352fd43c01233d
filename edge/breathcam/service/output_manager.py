"""The outputs of a run, each with its thread, and which cameras write to which."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from breathcam.errors import InputError, reason
from breathcam.outputs import is_broker, is_shared, make_output, shown
from breathcam.outputs.thread import OutputThread
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.text.faults import Faults

log = logging.getLogger(__name__)

STOP_S = 4.0  # for the outputs, after a signal
STALLED_S = 10.0
RETRY_S = 10.0


@dataclass
class Entry:
    url: str
    units: list[Unit]
    faults: Faults
    thread: OutputThread | None = None  # None while it cannot be opened


class OutputManager:
    """If `forgiving`, one that cannot be opened is a problem, and is tried again."""

    def __init__(self, forgiving: bool) -> None:
        self._forgiving = forgiving
        self._outputs: list[Entry] = []  # replaced whole, for the cameras' threads
        self._changing = threading.Lock()
        self._tried_at, self._closed = time.monotonic(), False
        self.stopped = False  # a plain flag, because a signal handler sets it

    def connect(self, units: Sequence[Unit]) -> None:
        """Bring the outputs in line with what each unit's `out` names."""
        with self._changing:
            if self._closed:
                return
            wanted: dict[tuple[str, str], list[Unit]] = {}
            for unit in units:
                for url in dict.fromkeys(unit.snapshot.out):
                    wanted.setdefault(_key(url, unit), []).append(unit)
            before = {(entry.url, *entry.units): entry for entry in self._outputs}
            self._outputs = [
                before.pop((url, *own), Entry(url, own, Faults(shown(url))))
                for (url, _), own in wanted.items()
            ]
            self._finish([entry.thread for entry in before.values() if entry.thread], True)
            self._open()

    def deliver(self, unit: Unit, readings: Sequence[Reading], late_s: float) -> bool:
        """False once nobody listens any more."""
        outputs = self._of(unit)
        threads = [entry.thread for entry in outputs if entry.thread]
        for reading in readings:
            for thread in threads:
                self._wait_for_room(thread, unit.real_time)
                thread.put(reading, late_s and late_s + readings[-1].t - reading.t)
        if len(threads) < len(outputs) and time.monotonic() - self._tried_at > RETRY_S:
            self._tried_at = time.monotonic()
            threading.Thread(target=self._retry, name="outputs", daemon=True).start()
        return self._forgiving or not all(o.thread and o.thread.output.finished for o in outputs)

    def problems(self, unit: Unit) -> list[str]:
        sources = (entry.thread or entry.faults for entry in self._of(unit))
        return [problem for source in sources for problem in source.problems()]

    def traces(self, unit: Unit) -> bool:
        return any(entry.thread and entry.thread.output.traced for entry in self._of(unit))

    def connection(self, unit: Unit, urls: Sequence[str]) -> str | None:
        """The state of the first broker among these outputs, if there is one."""
        url = next(filter(is_broker, urls), None)
        for entry in (entry for entry in self._of(unit) if entry.url == url):
            if entry.thread:
                return entry.thread.output.connection()
            return next(iter(entry.faults.problems()), "connecting")
        return url and "connecting"

    def counts(self, unit: Unit) -> Counter[str]:
        counts = Counter[str]()
        for thread in (entry.thread for entry in self._of(unit) if entry.thread):
            counts.update(thread.output.health(), readings_dropped=thread.dropped)
        return counts

    def failures(self) -> list[str]:
        return list(filter(None, (o.thread.output.faults.loss for o in self._outputs if o.thread)))

    def close(self, real_time: bool) -> None:
        with self._changing:
            self._forgiving, self._closed = False, True
            self._finish([entry.thread for entry in self._outputs if entry.thread], real_time)

    def _of(self, unit: Unit) -> list[Entry]:
        return [entry for entry in self._outputs if unit in entry.units]

    def _retry(self) -> None:
        if self._changing.acquire(blocking=False):
            try:
                if self._forgiving:
                    self._open()
            finally:
                self._changing.release()

    def _open(self) -> None:
        """Every URL is checked before any is opened, and all are open before any works."""
        made, opened = [], []
        for entry in (entry for entry in self._outputs if not entry.thread):
            with self._guard(entry):
                first = next(other for other in self._outputs if other.url == entry.url)
                if first is not entry and "client_id=" in entry.url.lower():
                    raise InputError(
                        "cameras cannot share a client_id; give each an out of its own"
                    )
                made.append((entry, make_output(entry.url, *entry.units)))
        try:
            for entry, output in made:
                with self._guard(entry):
                    output.open()
                    opened.append((entry, output))
        finally:
            for entry, output in opened:
                entry.thread = OutputThread(output)
                entry.faults.clear()

    @contextmanager
    def _guard(self, entry: Entry) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._forgiving:
                raise
            entry.faults.report(f"{reason(error)}. It is left out until it opens")

    def _waits_for(self, thread: OutputThread, real_time: bool) -> bool:
        return thread.output.patient and not (real_time or self.stopped)

    def _wait_for_room(self, thread: OutputThread, real_time: bool) -> None:
        while thread.full and self._waits_for(thread, real_time):
            time.sleep(0.01)

    def _finish(self, threads: Sequence[OutputThread], real_time: bool) -> None:
        """Lets each output empty its queue: briefly after a signal, else while it makes
        progress."""
        for thread in threads:
            self._wait_for_room(thread, real_time)
            thread.put(None)
        deadline = float("inf")
        for thread in threads:
            while thread.is_alive():
                now = time.monotonic()
                deadline = min(deadline, now + STOP_S) if self.stopped else deadline
                stalled = now - thread.active_at > STALLED_S
                if now > deadline or (stalled and not self._waits_for(thread, real_time)):
                    log.warning("%s did not finish in time", thread.output.name)
                    break
                thread.join(0.05)


def _key(url: str, unit: Unit) -> tuple[str, str]:
    return url, "" if is_shared(url) else unit.device
