"""Merges one or two sources into one sequence of frames, on a clock that starts with the run."""

import heapq
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from operator import itemgetter

from breathcam.errors import InputError
from breathcam.frame import Frame, moved
from breathcam.measured import Measured
from breathcam.sensors import open_source
from breathcam.sensors.clock import Timeline
from breathcam.sensors.live import Capture, FrameQueue
from breathcam.sensors.source import Hints, Source

Event = Frame | float  # a bare number says that this time has come with no frame

# For a source's number: the seconds since its picture last showed that it works.
Silence = Callable[[int], float]
Timed = tuple[float, Frame | None, int]  # an event's time, its frame and its stream's number

MAX_SOURCES = 2
PATIENCE_S = 0.25  # for a frame on its way, before its time is declared past


class Feed:
    """Times are whole milliseconds and strictly increasing, which is what a recording can
    hold; so a replay gives the monitor the very same input."""

    def __init__(
        self,
        names: Sequence[str | Source],
        seconds: float | None = None,
        speed: float | None = None,
        hints: Hints | None = None,
    ) -> None:
        if not 1 <= len(names) <= MAX_SOURCES:
            raise InputError(f"give one source, or two to fuse, not {len(names)}")
        for key, value in {"seconds": seconds, "speed": speed}.items():
            if value is not None and not value > 0:
                raise InputError(f"{key} must be above 0, not {value}")
        self.sources = [open_source(one, hints) if isinstance(one, str) else one for one in names]
        self._devices = any(source.device for source in self.sources)
        if self._devices and not all(source.device for source in self.sources):
            raise InputError("a live sensor cannot be fused with a file or a simulation")
        if len(self.sources) > 1 and any(source.trace for source in self.sources):
            raise InputError("a trace holds all the sensors of its run; give it alone")
        simulated = any(source.endless for source in self.sources)
        self.speed = 1.0 if self._devices else speed or (1.0 if simulated else math.inf)
        self._seconds = seconds or math.inf
        self._queue = FrameQueue()
        self._captures: list[Capture] = []
        self._start = self._reached = 0.0
        self.stopped = False  # a plain flag, because a signal handler sets it
        self.live = self._devices or any(source.was_live for source in self.sources)
        self.real_time = math.isfinite(self.speed)
        longest = max(source.duration_s or math.inf for source in self.sources)
        self.duration_s = min(longest, self._seconds)

    @property
    def dropped(self) -> int:
        return self._queue.dropped + sum(capture.given_up for capture in self._captures)

    @property
    def reopenings(self) -> int:
        return sum(max(0, capture.openings - 1) for capture in self._captures)

    @property
    def awaits_keyframe(self) -> bool:
        return any(source.traffic.awaits_keyframe for source in self.sources)

    @property
    def delay_s(self) -> float:
        """How old the source's frames are when they arrive."""
        return max(source.traffic.delay_s for source in self.sources)

    def lag_s(self) -> float:
        """How long ago the last event was due. Always 0 for a source played faster than real
        time."""
        if self.speed > 1:
            return 0
        return max(0, time.monotonic() - self._start - self._reached / self.speed)

    def stop(self) -> None:
        self.stopped = True

    def stamps(self) -> list[tuple[float, float]]:
        """The capture and arrival times of the first device's last frames."""
        return list(self._captures[0].stamps) if self._captures else []

    def problems(self) -> list[str]:
        return [problem for capture in self._captures for problem in capture.faults.problems()]

    def for_model(
        self, front_end: str, colour: bool = False, silent_s: Silence = lambda _: 0
    ) -> Generator[Event | Measured, None, None]:
        """The events, or a trace's seconds."""
        return self._replay(front_end) if self.sources[0].trace else self.events(colour, silent_s)

    def _replay(self, front_end: str) -> Generator[Measured, None, None]:
        source = self.sources[0]
        assert source.trace
        if source.front_end != front_end:
            raise InputError(
                f"{source.name} was made by the front end {source.front_end!r:.48}, and this "
                f"model reads {front_end}; choose another --model"
            )
        self._start = time.monotonic()
        with closing(source.trace()) as seconds:
            for second in seconds:
                self._wait(self._start + second.t / self.speed)
                if self.stopped or second.t > self._seconds:
                    return
                self._reached = second.t
                yield second

    def events(
        self, colour: bool = False, silent_s: Silence = lambda _: 0
    ) -> Generator[Event, None, None]:
        """A device whose picture has frozen, by `silent_s`, is opened again."""
        if colour:
            self.sources = [replace(s, read=s.read_colour or s.read) for s in self.sources]
        self._start = time.monotonic()
        yield 0.0
        last_ms = -1
        with closing(self._capture(silent_s) if self._devices else self._play()) as events:
            for t, frame, number in events:
                if self.stopped:
                    return
                if t > self._seconds:
                    yield self._seconds
                    return
                last_ms = max(round(1000 * t), last_ms + 1)
                t = self._reached = last_ms / 1000
                yield moved(frame, t, number) if frame else t

    def _capture(self, silent_s: Silence) -> Generator[Timed, None, None]:
        start = self._start

        def deliver(number: int, frame: Frame, t: float) -> None:
            self._queue.put(max(0, t - start), frame, number)

        with ExitStack() as stack:
            self._captures = [
                stack.enter_context(closing(Capture(source, partial(deliver, number))))
                for number, source in enumerate(self.sources)
            ]
            reached = 0
            while True:
                queued = self._queue.get(start + reached + 1 + PATIENCE_S - time.monotonic())
                event: Timed = queued or (max(0.0, time.monotonic() - start - PATIENCE_S), None, 0)
                yield event
                if event[0] >= reached + 1:
                    reached = int(event[0])
                    for number, capture in enumerate(self._captures):
                        capture.watch(silent_s(number))

    def _play(self) -> Generator[Timed, None, None]:
        start, reached = self._start, 0
        with ExitStack() as stack:
            rows = [
                _from_zero(source, stack.enter_context(closing(source.read())), number)
                for number, source in enumerate(self.sources)
            ]
            for event in heapq.merge(*rows, key=itemgetter(0)):
                if (t := event[0]) >= reached + 1:  # only a reading's time is seen, and so paced
                    for second in range(reached + 1, int(t)):  # through a gap too
                        self._wait(start + second / self.speed)
                        yield float(second), None, 0
                    reached = int(t)
                    self._wait(start + t / self.speed)
                yield event

    def _wait(self, until: float) -> None:
        while not self.stopped and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, 1))


def _from_zero(source: Source, frames: Iterator[Frame], number: int) -> Iterator[Timed]:
    timeline = Timeline(one_clock=True)
    for frame in frames:
        if (t := frame.t if source.recorded else timeline.place(frame)) is not None:
            yield max(0.0, t), frame, frame.stream + number
