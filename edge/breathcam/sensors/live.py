"""Keeps a device delivering, in a thread of its own, whatever the device does."""

import logging
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import closing

from breathcam.errors import reason
from breathcam.frame import Frame
from breathcam.sensors.clock import FAULT_S, ClockMap
from breathcam.sensors.source import Source, Traffic
from breathcam.text.faults import Faults

log = logging.getLogger(__name__)

RETRY_S = 1.0
HUNG_S = 6.0
OPENING_S = 20.0
CLOSING_S = 3.0  # for a driver to leave its device as it found it
MAX_STUCK = 8  # threads lost in a read that never returns; with this many, wait for one
STAMPS = 1000
FULL = 0.4  # the share of time spent on frames from which the thread counts as overloaded
KEYFRAME = "it waits for a keyframe; set the camera's keyframe (I-frame) interval to 4 s or less"
QUEUE_BYTES = 32 * 2**20
QUEUE_FRAMES = 64


class FrameQueue:
    """When the reader is slow, the oldest frames go, and are counted.

    The reader is woken only when a reading is due or frames pile up: on a small sensor, waking
    with cold caches costs more than the work.
    """

    def __init__(self) -> None:
        self._frames: deque[tuple[float, Frame, int]] = deque()
        self._ready = threading.Condition()
        self._second = 0
        self.dropped = 0

    def put(self, t: float, frame: Frame, number: int) -> None:
        limit = min(QUEUE_FRAMES, max(4, QUEUE_BYTES // frame.image.nbytes))
        with self._ready:
            self._frames.append((t, frame, number))
            while len(self._frames) > limit:
                self._frames.popleft()
                self.dropped += 1
            if int(t) > self._second or 4 * len(self._frames) >= limit:
                self._second = max(self._second, int(t))
                self._ready.notify()

    def get(self, timeout_s: float) -> tuple[float, Frame, int] | None:
        with self._ready:
            if not self._frames:
                self._ready.wait(timeout_s)
            return self._frames.popleft() if self._frames else None


class Load:
    """Tells an overloaded computer from a slow camera clock. Both make frames late, but timing a
    backlog by its arrival would give too low a rate."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._mark = traffic, (time.monotonic(), traffic.decoding_s)
        self.handling_s = 0.0  # on frames once they are decoded, since the mark
        self.is_full = False

    def note(self, now: float) -> None:
        at, decoding_s = self._mark
        if now - at >= 1:
            busy_s = self._traffic.decoding_s - decoding_s + self.handling_s
            self.is_full = busy_s > FULL * (now - at)
            self._mark, self.handling_s = (now, self._traffic.decoding_s), 0.0


class Capture:
    """A read that blocks cannot be interrupted, so its thread is abandoned for a new one."""

    def __init__(self, source: Source, deliver: Callable[[Frame, float], None]) -> None:
        self._source, self._deliver = source, deliver
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self.faults = Faults(source.name.removesuffix(":"))
        self.stamps: deque[tuple[float, float]] = deque(maxlen=STAMPS)  # captured, and arrived
        self._clock_named = self._frozen = False
        self._flowing_s = 0.0  # for which frames have come without a break
        self.given_up = 0  # how often a backlog was dropped by reopening the stream
        self.openings, self._waiting_from = 0, time.monotonic()
        self._start()

    def watch(self, silent_s: float = 0) -> None:
        """`silent_s` is the time since its picture showed that it works, by whoever reads it."""
        now = time.monotonic()
        if self._flowing_s > FAULT_S + 1 and silent_s > FAULT_S + 1:
            self._frozen = True
        elif self._flowing_s and silent_s < 2:
            self.faults.clear()
        if not self._source.traffic.awaits_keyframe:
            self._waiting_from = now
        elif now - self._waiting_from > FAULT_S - 2:  # opening it again would only wait again
            self._deadline = now + HUNG_S
            self._complain(KEYFRAME, remedy="")
        if now < self._deadline:
            return
        self._complain("it has stopped answering")
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) < MAX_STUCK:
            self._start()

    def close(self) -> None:
        self._stop.set()
        self._current.join(CLOSING_S)

    def _start(self) -> None:
        self._deadline = time.monotonic() + OPENING_S
        self._current = threading.Thread(target=self._run, name="capture", daemon=True)
        self._threads.append(self._current)
        self._current.start()

    def _is_wanted(self) -> bool:
        return threading.current_thread() is self._current and not self._stop.is_set()

    def _run(self) -> None:
        while self._is_wanted():
            self._deadline, self.openings = time.monotonic() + OPENING_S, self.openings + 1
            try:
                problem = self._read()
            except Exception as error:  # vendors' libraries raise anything
                problem = reason(error)
            if self._is_wanted():
                self._complain(problem)
                self._stop.wait(RETRY_S)

    def _read(self) -> str:
        clocks, load = defaultdict[str, ClockMap](ClockMap), Load(self._source.traffic)
        last = -math.inf
        with closing(self._source.read()) as frames:
            for frame in frames:
                if not self._is_wanted():
                    break
                now = time.monotonic()
                self._deadline = now + HUNG_S
                load.note(now)
                self._flowing_s = self._flowing_s + now - last if now - last < FAULT_S else 0
                frozen, self._frozen = self._frozen and self._flowing_s, False
                if frozen:
                    return "its picture is frozen"
                clock, last = clocks[frame.sensor], now
                if clock.is_distrusted(now) and load.is_full:
                    self.given_up += 1
                    return "its frames come faster than they can be decoded"
                if clock.is_distrusted(now) and not self._clock_named:
                    log.warning(
                        "%s: its timestamps do not keep time; going by arrival", self._source.name
                    )
                    self._clock_named = True
                self.stamps.append((frame.t, now))
                self._deliver(frame, clock.place(frame.t, now))
                load.handling_s += time.monotonic() - now
        return "its stream ended"

    def _complain(self, problem: str, remedy: str = "; reopening it until it works") -> None:
        self.faults.report(problem.removesuffix("."), remedy)
        self._flowing_s = 0
