"""The parent's side of one camera: its settings, its alarms, and what the outputs may know."""

import logging
import math
import os
import time
from collections.abc import Callable

from msgspec.structs import replace

from breathcam.alarms.manager import AlarmManager
from breathcam.alarms.sharing import SharedZones
from breathcam.alarms.store import AlarmStore
from breathcam.features.boxes import check_zones
from breathcam.inference.model import load_model
from breathcam.monitor.margin import WeakZones
from breathcam.monitor.store import TrackStore
from breathcam.outputs.unit import Change, Command, Request, Snapshot, Unit
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.service.camera import Orders, Second
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.health import Health
from breathcam.service.output_manager import OutputManager
from breathcam.text.clock import iso
from breathcam.text.faults import Faults
from breathcam.text.timezones import NEVER_SET

log = logging.getLogger(__name__)

PICTURE_S = 5  # for which a worker sends pictures, after the page has asked for one


class Device:
    """`configure` may be called from any thread. All else belongs to the one that delivers."""

    def __init__(
        self,
        overrides: ConfigOverrides,
        feed: Feed,
        outputs: OutputManager,
        faults: Faults | None,
        clock: Callable[[], float],
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        """`faults` is given for an unattended run, which also stores its alarms and breathers."""
        config, unattended = overrides.config, faults is not None
        self.name, self.speed = config.device, feed.speed
        self._outputs, self._clock, self._on_change = outputs, clock, on_change
        self._model = load_model(config.model)
        self.health = Health(self._model)
        self._alarm_store = AlarmStore(config.folder, self.name) if unattended else None
        self._track_store = TrackStore(config.folder, self.name, clock) if unattended else None
        self.tracks = self._track_store.load() if self._track_store else []
        self._zones, self._limits = config.settings().names(), config.alarm_settings()
        self.alarms = AlarmManager(self._zones, self._limits, self._alarm_store)
        self.unit = Unit(
            self.name,
            config.folder,
            Snapshot(self._zones),
            real_time=feed.real_time,
            unattended=unattended,
            waveform=config.waveform,
            duration_s=feed.duration_s if feed.duration_s < math.inf else None,
            truth=feed.sources[0].truth,
            alarms_lost=bool(self._alarm_store and self._alarm_store.lost),
        )
        self._second, self._read_at = Second([]), time.monotonic()
        self._outage, self._blank_run = Faults(self.name), ""
        self._watchers, self._zone_problems = (SharedZones(), WeakZones()), list[str]()
        self._picture_until = 0.0
        self._renamed: tuple[tuple[str, str], ...] | None = None
        self.configure(overrides, faults)

    def configure(self, overrides: ConfigOverrides, faults: Faults | None) -> None:
        self._overrides, self._faults, self.config = overrides, faults, overrides.config
        self._limits = self.config.alarm_settings()
        self.health.configure(self.config)
        self._settled = Snapshot(
            (),
            check_zones(self.config.zones),
            self.config.outputs,
            overrides.shown(),
            overrides.page(),
            trace_header=self.config.trace_header(self._model),
        )
        if self._limits.hours_are_unknown:
            log.warning("%s", NEVER_SET)
        self.publish()

    def adopt_orphans(self) -> None:
        if self._alarm_store:
            self.alarms.adopt(self._alarm_store.orphans())

    def orders(self) -> Orders:
        forgotten = tuple(one for reading in self._second.readings for one in reading.forgotten)
        picture = not self.health.worker or time.monotonic() < self._picture_until
        return Orders(self.config, self._outputs.traces(self.unit), picture, forgotten)

    def take(self, second: Second) -> list[Reading]:
        """The second's readings, with their alarms."""
        self._keep_tracks(second)
        if not (readings := second.readings):
            return []
        if readings[0].run != self._blank_run:
            self._outage.clear()
        zones, self._zones = self._zones, tuple(dict.fromkeys(one.zone for one in readings))
        is_new = readings[0].t == 1 or zones != self._zones
        if self._renamed is not None and is_new and self._zones == self.config.settings().names():
            readings, self._renamed = (
                [replace(one, renamed=self._renamed) for one in readings],
                None,
            )
        self.alarms.configure(self._zones, self._limits)
        self.unit.requests.serve(self._handle)
        readings = [self.alarms.update(reading) for reading in readings]
        texts = {
            (one.zone, watch): watch.update(one) for one in readings for watch in self._watchers
        }
        self._zone_problems = [f"Zone {zone}: {text}." for (zone, _), text in texts.items() if text]
        self._second, self._read_at = replace(second, readings=readings), time.monotonic()
        self.health.note(self._second)
        self.publish()
        return readings

    def note_outage(self, problem: str) -> None:
        self._outage.report(problem)
        self._blank_run = os.urandom(4).hex()

    def outage(self) -> Second:
        """A second of `sensor_fault` while the worker is down. It keeps the breathers."""
        last = {reading.zone: reading for reading in self._second.readings}
        t = 1 + max((one.t for one in last.values() if one.run == self._blank_run), default=0.0)
        readings = []
        for zone in self._zones:
            breathers = last[zone].tracks if zone in last else ()
            blank = Reading(
                device=self.name, run=self._blank_run, seq=int(t) - 1, time=iso(self._clock()), t=t,
                zone=zone, status="sensor_fault", reason="no_frames", breathers=len(breathers),
                tracks=tuple(replace(one, status="sensor_fault", rr=None) for one in breathers),
            )  # fmt: skip
            readings.append(blank)
        return Second(readings)

    def publish(self) -> None:
        """Gives the outputs a new snapshot."""
        notices = self._faults.problems() if self._faults else []
        parts = self._outage, self._alarm_store, self._track_store
        problems = [
            *notices,
            *self._second.problems,
            *(problem for part in parts if part for problem in part.problems()),
            *self._zone_problems,
            *[NEVER_SET] * self._limits.hours_are_unknown,
            *self._outputs.problems(self.unit),
        ]
        self.unit.snapshot = self._settled._replace(
            zones=self._zones,
            problems=tuple(problems),
            notices=tuple(notices),
            health=self.health.report(problems, self._outputs.counts(self.unit)),
            connection=self._outputs.connection(self.unit, self._settled.out),
            frame=self._second.frame,
            read_at=self._read_at,
        )

    def _keep_tracks(self, second: Second) -> None:
        self.tracks = self.tracks if second.tracks is None else second.tracks
        if store := self._track_store:
            is_last = not second.readings and bool(self.tracks)
            if store.is_due(self.tracks) or is_last:
                store.save(self.tracks)

    def _handle(self, request: Request) -> None:
        if isinstance(request, Command):
            self.alarms.command(request.zone, request.name, request.ids)
        elif isinstance(request, Change):
            zones = self.config.zones
            if self._overrides.change(request.form, request.outputs).zones != zones:
                self._renamed = self._overrides.renamed
            self.configure(self._overrides, self._faults)
            self._on_change()
        else:
            self._picture_until = time.monotonic() + PICTURE_S
