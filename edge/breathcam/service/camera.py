"""One camera: its frames, its monitor, and what the outputs may know of it."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext

import msgspec

from breathcam import __version__
from breathcam.alarms.manager import AlarmManager
from breathcam.alarms.settings import AlarmSettings
from breathcam.alarms.sharing import SharedZones
from breathcam.alarms.store import AlarmStore
from breathcam.api import open_core
from breathcam.errors import InputError, reason
from breathcam.features.front_ends import traced_as
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Frame
from breathcam.inference.backend import Backend
from breathcam.inference.batch import Seat
from breathcam.inference.model import Model
from breathcam.measured import Measured
from breathcam.monitor.core import Core
from breathcam.monitor.settings import Settings
from breathcam.monitor.store import TrackStore
from breathcam.monitor.track import StoredTrack
from breathcam.monitor.zones import check_zones
from breathcam.outputs.output import STALE_S, Unit
from breathcam.reading import Reading
from breathcam.sensors.feed import Event, Feed
from breathcam.sensors.trace import Header, pack
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import no_feed
from breathcam.service.health import Health
from breathcam.text.faults import Faults
from breathcam.text.timezones import NEVER_SET

log = logging.getLogger(__name__)

SHORT_CLIP_S = 20
BEHIND_S = STALE_S / 2
AGAIN_S = 15
WINDOW_S = RECENT / STEP_HZ  # over which a rate is taken
REMEMBERED_S = 60  # so that a problem which comes and goes is said steadily
OVERLOADED = "this computer cannot keep up; give it fewer cameras, or smaller or slower streams"


class Camera:
    """If `forgiving`, whatever goes wrong in it is a problem and a sensor fault, not its end."""

    def __init__(
        self,
        config: Config,
        feed: Feed,
        model: Model,
        backend: Backend,
        clock: Callable[[], float],
        forgiving: bool,
    ) -> None:
        self.config, self.feed = config, feed  # a change from the page replaces the config
        self._model, self.backend, self._clock, self._forgiving = model, backend, clock, forgiving
        self.unit = Unit(
            config.device,
            (),
            config.folder,
            feed.real_time,
            unattended=forgiving,
            waveform=config.waveform,
            duration_s=feed.duration_s if feed.duration_s < float("inf") else None,
            truth=feed.sources[0].truth,
        )
        self.health = Health(model, backend, config.sha256())
        self._fault, self._load = Faults(self.unit.device), Faults(self.unit.device)
        self._behind_at = self._dropped_at = -float("inf")
        self._dropped = 0
        self._store = AlarmStore(self.unit.state_dir, self.unit.device) if forgiving else None
        self.alarms = AlarmManager((), config.alarm_settings(), self._store)
        self.unit.alarms_lost = bool(self._store and self._store.lost)
        self.unit.command = self.alarms.command
        self._memory = (
            TrackStore(self.unit.state_dir, self.unit.device, clock) if forgiving else None
        )
        self._shared = SharedZones()
        self._sharing: list[str] = []
        self._open(0.0, self._memory.load() if self._memory else [], trusted=False)

    def adopt_orphans(self) -> None:
        if self._store:
            self.alarms.adopt(self._store.orphans())

    def problems(self) -> list[str]:
        parts = (
            self.unit.config_faults,
            self._fault,
            self._load,
            self.feed,
            self._store,
            self._memory,
        )
        found = [problem for part in parts if part for problem in part.problems()]
        return found + self._sharing + [NEVER_SET] * self._limits.hours_are_unknown

    def seconds(self) -> Generator[list[Reading], None, None]:
        last_t, measured = 0.0, False
        try:
            for readings in self._watch():
                last_t = readings[-1].t
                measured = measured or any(reading.rr for reading in readings)
                yield readings
        except Exception as error:
            if not self._forgiving or self.feed.stopped:
                raise
            self._fault.report(reason(error))
            self.feed = no_feed(self.config)
            self._open(0.0, self._monitor.store())
            yield from self._watch()
        finally:
            if self._memory and self._monitor.tracks:
                self._memory.save(self._monitor.store())
        if not (measured or self.feed.stopped) and last_t < SHORT_CLIP_S:
            log.warning(
                "%.0f s is too short to measure; a rate needs 15 s or more, and slow breathing 30",
                last_t,
            )

    def _watch(self) -> Iterator[list[Reading]]:
        unit, rgb_t = self.unit, -float("inf")
        lock = self.backend.lock if isinstance(self.backend, Seat) else nullcontext()
        with closing(self._monitor.events_of(self.feed)) as events:
            for event in events:
                began = time.perf_counter()
                with lock:
                    readings = self._advance(event)
                if isinstance(event, Frame):
                    self.health.frames += 1
                    rgb_t = event.t if event.sensor == "rgb" else rgb_t
                    # Zones refer to the RGB picture.
                    if event.sensor == "rgb" or (event.t - rgb_t > 2 and event.sensor != "ecg"):
                        unit.frame = event
                if readings:
                    self.health.note_second(time.perf_counter() - began, self.feed)
                    self._note_load()
                    readings = [self.alarms.update(self._with_cause(one)) for one in readings]
                    self._note_breathers(readings)
                    yield readings
                    if self.config is not self._taken:
                        self._take_config(_time_of(event))

    def _take_config(self, t: float) -> None:
        config = self.config
        if config.values_for(Settings) != self._taken.values_for(Settings):
            self._open(t, self._monitor.store())
        else:
            self._set_limits(config)

    def _set_limits(self, config: Config) -> None:
        self._taken, self._limits = config, config.alarm_settings()
        self.alarms.configure(self.unit.zones, self._limits)
        if self._limits.hours_are_unknown:
            log.warning("%s", NEVER_SET)

    def _with_cause(self, reading: Reading) -> Reading:
        """The monitor knows only that no frame comes."""
        waits = reading.reason == "no_frames" and self.feed.awaits_keyframe
        return msgspec.structs.replace(reading, reason="no_keyframe") if waits else reading

    def _advance(self, event: Event | Measured) -> list[Reading]:
        try:
            return self._monitor.advance(event)
        except InputError as error:  # a frame that this model cannot read
            if not self._forgiving:
                raise
            self._fault.report(str(error))
            return self._monitor.advance(_time_of(event))

    def _note_breathers(self, readings: Sequence[Reading]) -> None:
        monitor = self._monitor
        monitor.forget([one for reading in readings for one in reading.forgotten])
        if self._memory and self._memory.is_due(monitor.tracks):
            self._memory.save(monitor.store())
        texts = {reading.zone: self._shared.update(reading) for reading in readings}
        self._sharing = [f"Zone {zone}: {text}." for zone, text in texts.items() if text]

    def _open(self, t: float, tracks: Sequence[StoredTrack], trusted: bool = True) -> None:
        """A new run of the monitor, on the feed's own whole seconds, with the same breathers."""
        config, unit = self.config, self.unit
        self._monitor: Core = open_core(
            model=self._model,
            tracker=config.tracker,
            backend=self.backend,
            device_id=unit.device,
            calibration=config.calibration,
            face_model=config.face_model,
            depth_model=config.depth_model,
            live=self.feed.live,
            clock=self._clock,
            **config.values_for(Settings),
        )
        self._monitor.restore(tracks, trusted)
        self._monitor.on_measured, self.feed.silent_s = self._trace, self._monitor.silent_s
        unit.trace_header = self._trace_header if self._monitor.front.traceable else None
        self._monitor.advance(float(int(t)))
        unit.zones, unit.boxes = self._monitor.zones, check_zones(config.zones)
        self._set_limits(config)

    def _trace(self, run: str, measured: Measured) -> None:
        if self.unit.taps:
            packed = pack(measured)
            for tap in self.unit.taps:
                tap((run, measured.t, packed))

    def _trace_header(self) -> Header:
        return trace_header(self.config, self._model)

    def _note_load(self) -> None:
        now, dropped = time.monotonic(), self.feed.dropped
        # Once is no overload: a camera that connects may send a burst.
        again = dropped > self._dropped and now - self._dropped_at < AGAIN_S
        self._dropped_at = now if dropped > self._dropped else self._dropped_at
        if self.feed.lag_s() > BEHIND_S or again:
            self._behind_at = now
            self._load.report(OVERLOADED)
        elif now - self._behind_at > REMEMBERED_S:
            self._load.clear()
        # A camera's frames that wait are timed too late, and a rate over them is too low.
        self._monitor.overloaded = self.feed.live and now - self._behind_at < WINDOW_S
        self._dropped = dropped


def trace_header(config: Config, model: Model) -> Header:
    return Header(
        front_end=traced_as(model.card.front_end),
        version=__version__,
        model_sha256=model.sha256,
        settings=config.values_for(Settings) | config.values_for(AlarmSettings),
    )


def _time_of(event: Event | Measured) -> float:
    return event.t if isinstance(event, Frame | Measured) else event
