"""One camera's frames and monitor. It may run in a worker process, so it only takes Orders and
gives a Second."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import msgspec

from breathcam.api import Monitor
from breathcam.errors import InputError, reason
from breathcam.features.pace import WINDOW_S
from breathcam.frame import Frame
from breathcam.inference.backend import Backend
from breathcam.inference.model import Model
from breathcam.measured import Measured
from breathcam.monitor.store import pause_marks
from breathcam.monitor.track import StoredTrack
from breathcam.outputs.unit import STALE_S
from breathcam.reading import Reading
from breathcam.sensors.feed import Event, Feed
from breathcam.service.config.settings import Config, Values
from breathcam.service.config.unattended import no_feed
from breathcam.text.faults import Faults

log = logging.getLogger(__name__)

SHORT_CLIP_S = 20
BEHIND_S = STALE_S / 2
AGAIN_S = 15
TRACKS_S = 15  # between copies of the tracks while no pause changes them
REMEMBERED_S = 60  # an overload is reported for this long, so that it does not flap
OVERLOADED = "this computer cannot keep up; give it fewer cameras, or smaller or slower streams"


class Orders(NamedTuple):
    config: Config
    traced: bool = False
    picture: bool = True
    forgotten: tuple[str, ...] = ()  # ids of tracks


class Second(msgspec.Struct):
    readings: list[Reading]  # with no alarms yet. A camera's last Second has none
    tracks: list[StoredTrack] | None = None  # now and then
    problems: list[str] = []
    frame: Frame | None = None
    backend: tuple[str, str] | None = None  # its name and note
    frames: int = 0
    dropped: int = 0  # frames, since the start
    latency_s: float = 0.0  # of the monitor
    delay_s: float = 0.0  # of the source
    lag_s: float = 0.0  # since the readings were due


class Camera:
    """With `forgiving`, an error is reported as a problem and a sensor fault, and the camera goes
    on."""

    def __init__(
        self,
        config: Config,
        feed: Feed,
        network: tuple[Model, Backend],
        tracks: Sequence[StoredTrack],
        clock: Callable[[], float],
        forgiving: bool,
    ) -> None:
        self.device, self._feed, self._clock, self._forgiving = (
            config.device,
            feed,
            clock,
            forgiving,
        )
        self._model, self.backend = network
        self._orders, self._new_orders = Orders(config), deque[Orders]()
        self._fault, self._load = Faults(self.device), Faults(self.device)
        self._behind_at = self._dropped_at = -math.inf
        self._dropped, self._stopped = 0, False
        self._marks: object = {}
        self._open(0.0, tracks, trusted=False)

    def order(self, orders: Orders) -> None:
        """From any thread. They are carried out after the next readings."""
        self._new_orders.append(orders)

    def stop(self) -> None:
        self._stopped = self._feed.stopped = True

    def seconds(self) -> Generator[Second, None, None]:
        last_t, measured = 0.0, False
        try:
            for second in self._watch():
                last_t = second.readings[-1].t
                measured = measured or any(reading.rr for reading in second.readings)
                yield second
        except Exception as error:
            if not self._forgiving or self._stopped:
                raise
            self._fault.report(reason(error))
            self._feed = no_feed(self._orders.config)
            self._feed.stopped = self._stopped
            self._open(0.0, self._core.store())
            yield from self._watch()
        if not (measured or self._stopped) and last_t < SHORT_CLIP_S:
            log.warning(
                "%.0f s is too short to measure; a rate needs 15 s or more, and slow breathing 30",
                last_t,
            )
        yield Second([], self._core.store())

    def _watch(self) -> Iterator[Second]:
        def silent_s(source: int) -> float:
            return self._core.silent_s(source)

        self._obey(0.0)
        core, frames, shown, rgb_t = self._core, 0, None, -math.inf
        with closing(self._feed.for_model(core.reads, core.front.colour, silent_s)) as events:
            for event in events:
                began = time.perf_counter()
                readings = self._advance(event)
                if isinstance(event, Frame):
                    frames += 1
                    if event.sensor == "rgb":  # zones refer to the RGB picture
                        shown, rgb_t = event, event.t
                    elif event.t - rgb_t > 2 and event.sensor != "ecg":
                        shown = event
                if readings:
                    yield self._second(readings, shown, frames, time.perf_counter() - began)
                    frames = 0
                    self._obey(_time_of(event))

    def _advance(self, event: Event | Measured) -> list[Reading]:
        try:
            return self._monitor._advance(event)
        except InputError as error:  # a frame that this model cannot read
            if not self._forgiving:
                raise
            self._fault.report(str(error))
            return self._monitor._advance(_time_of(event))

    def _second(
        self, readings: list[Reading], frame: Frame | None, frames: int, latency_s: float
    ) -> Second:
        feed, marks = self._feed, pause_marks(self._core.tracks)
        self._note_load()
        due, self._marks = marks != self._marks or readings[-1].t % TRACKS_S == 0, marks
        return Second(
            [self._with_cause(reading) for reading in readings],
            self._core.store() if due else None,
            self._fault.problems() + self._load.problems() + feed.problems(),
            frame if self._orders.picture else None,
            (self.backend.name, self.backend.note),
            frames, feed.dropped, latency_s, feed.delay_s, feed.lag_s(),
        )  # fmt: skip

    def _with_cause(self, reading: Reading) -> Reading:
        """Adds why no frame comes, which the feed knows and the monitor does not."""
        waits = reading.reason == "no_frames" and self._feed.awaits_keyframe
        return msgspec.structs.replace(reading, reason="no_keyframe") if waits else reading

    def _obey(self, t: float) -> None:
        while self._new_orders:
            before, self._orders = self._orders.config, self._new_orders.popleft()
            self._core.forget(self._orders.forgotten)
            if self._orders.config.monitor_options() != before.monitor_options():
                self._open(t, self._core.store())
            self._core.traced = self._orders.traced

    def _open(self, t: float, tracks: Sequence[StoredTrack], trusted: bool = True) -> None:
        """Starts a new run of the monitor on the feed's clock, and keeps the breathers."""
        own: Values = {"model": self._model, "backend": self.backend, "clock": self._clock}
        options = self._orders.config.monitor_options() | own
        self._monitor = Monitor(alarms=False, live=self._feed.live, **options)
        self._core = self._monitor._core
        self._core.restore(tracks, trusted)
        self._core.traced = self._orders.traced
        self._monitor._advance(float(int(t)))

    def _note_load(self) -> None:
        now, dropped = time.monotonic(), self._feed.dropped
        # Once is no overload: a camera that connects may send a burst.
        again = dropped > self._dropped and now - self._dropped_at < AGAIN_S
        self._dropped_at = now if dropped > self._dropped else self._dropped_at
        if self._feed.lag_s() > BEHIND_S or again:
            self._behind_at = now
            self._load.report(OVERLOADED)
        elif now - self._behind_at > REMEMBERED_S:
            self._load.clear()
        # Frames that wait get times that are too late, and a rate over them is too low.
        self._core.overloaded = self._feed.live and now - self._behind_at < WINDOW_S
        self._dropped = dropped


def _time_of(event: Event | Measured) -> float:
    return event.t if isinstance(event, Frame | Measured) else event
