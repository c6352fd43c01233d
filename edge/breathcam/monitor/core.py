"""Frames in, readings out."""

import math
import os
from collections.abc import Callable, Collection, Sequence
from itertools import cycle
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from breathcam.features.boxes import holds
from breathcam.features.front_ends import FrontEnd, as_batch, traced_as
from breathcam.features.streams import Streams
from breathcam.features.view import View
from breathcam.frame import Array, Frame
from breathcam.inference.backend import MAX_BATCH, Backend
from breathcam.inference.model import Model, ModelOutput
from breathcam.measured import Measured
from breathcam.monitor.activity import ActivityMeter
from breathcam.monitor.finding import NO_FRAMES, STARTING, Finding, Rules
from breathcam.monitor.scene import SceneWatch
from breathcam.monitor.settings import Settings
from breathcam.monitor.track import StoredTrack, Track
from breathcam.monitor.tracker import Tracking
from breathcam.monitor.zone import MAX_BREATHERS, Zone
from breathcam.reading import Reading
from breathcam.sensors.clock import FAULT_S
from breathcam.sensors.trace import pack
from breathcam.text.clock import iso

MODEL_S = 8  # the shortest window in training is 7 s


class Reader(Protocol):
    """Judges a sensor that has no picture, and so no tracks."""

    def finding(self, view: View, output: ModelOutput | None) -> Finding: ...


class Networks(NamedTuple):
    model: Model
    front: FrontEnd
    backend: Backend  # runs the model
    tracker: Tracking
    # With a paper's picture model, which gives only the rate and the waveform: runs the default.
    finder: Backend | None = None
    ecg: Callable[[Rules], Reader] | None = None


class Core:
    """One reading for each zone at each whole second. `clock` only stamps their `time`."""

    def __init__(
        self,
        networks: Networks,
        streams: Streams,
        settings: Settings,
        device: str,
        clock: Callable[[], float],
    ) -> None:
        self.model, self.front, self.backend, self._tracker, self._finder, ecg = networks
        self.device, self._streams, self._clock = device, streams, clock
        self.silent_s, scale = streams.silent_s, self.model.card.interval_scale
        self._rules = Rules(
            settings.age, settings.apnea_after, settings.ventilated, scale, self._tracker
        )
        people = settings.names() if settings.people else ()
        boxes, self._ignored = settings.boxes(), settings.ignored()
        self.watched = [Zone(people or [name], box, self._rules) for name, box in boxes.items()]
        self.zones = settings.names()
        self._ecg = ecg(self._rules) if ecg else None
        self._scenes = [SceneWatch(box, self._ignored) for box in boxes.values()]
        self._activity = ActivityMeter()
        # A second or third person need not be there at all.
        self.awaited = self.zones[:1] if people else self.zones
        self._no_rate_after = settings.no_rate_after or math.inf
        self._rate_t: dict[str, int] = {}
        self._run = os.urandom(4).hex()
        self._seconds, self._trusted = 0, False
        self.overloaded = False  # then no rate is given, and pauses still are
        self.view: View | None = None
        self.measured: list[Track] = []  # at the last second
        self.reads = traced_as(self.model.card.front_end)  # as a trace names its front end
        self.traced = False  # then each second's first reading carries its record for a trace

    def advance(self, event: Frame | float | Measured) -> list[Reading]:
        """Takes a frame, a time that passed with no frame, or a second of a trace. Returns the
        readings of any whole seconds before it."""
        if isinstance(event, Measured):
            self._seconds += 1
            return self._second(msgspec.structs.replace(event, t=self._seconds))
        if not isinstance(event, Frame):
            self._streams.tick(event)
            return self._catch_up()
        if (t := self._streams.place(event)) is None:
            return []
        readings = self._catch_up() if t + 1e-6 >= self._seconds + 1 else []
        self._streams.add(event, t)
        return readings

    @property
    def tracks(self) -> list[Track]:
        return [track for zone in self.watched for track in zone.tracks]

    def store(self) -> list[StoredTrack]:
        return [stored for zone in self.watched for stored in zone.store()]

    def restore(self, tracks: Sequence[StoredTrack], trusted: bool = False) -> None:
        """Puts each stored track in the zone that now holds its place. With `trusted`, no time has
        passed, so the picture is not compared."""
        self._trusted = trusted
        for stored in tracks:
            zones = [zone for zone in self.watched if holds(zone.box, stored.place)]
            if any(holds(box, stored.place) for box in self._ignored) or self._ecg:
                continue
            for zone in sorted(zones, key=lambda zone: stored.zone not in zone.names)[:1]:
                if len(zone.tracks) < MAX_BREATHERS:
                    zone.adopt(Track.restore(stored, self._rules))

    def forget(self, ids: Collection[str]) -> None:
        for zone in self.watched:
            zone.forget(ids)

    def close(self) -> None:
        self.backend.close()

    def _catch_up(self) -> list[Reading]:
        readings = []
        while self._seconds + 1 <= self._streams.now + 1e-6:
            self._seconds += 1
            sensors = self._streams.measure(self._seconds)
            readings += self._second(Measured(self._seconds, self._clock(), sensors))
        return readings

    def _second(self, measured: Measured) -> list[Reading]:
        t, following = measured.t, bool(self.tracks)
        self.view = view = self._streams.view(t, measured.sensors, following)
        findings = self._read_ecg(self._ecg, view) if self._ecg else self._track(t, view)
        if view is None:  # a pause that was stored goes on until the sensor is known to be dead
            blank = NO_FRAMES if t >= FAULT_S else STARTING
            findings = [
                one if t < FAULT_S and one.status == "no_breathing"
                else blank._replace(breathers=one.breathers, tracks=one.tracks)
                for one in findings
            ]  # fmt: skip
        findings = [_without_rate(one) if self.overloaded else one for one in findings]
        stamp = iso(measured.time)
        # People who are found unaided share the one scene.
        changes = cycle([scene.update(view) for scene in self._scenes])
        readings = [self._reading(t, stamp, *found) for found in zip(self.zones, findings, changes)]
        if self.traced:
            readings[0] = msgspec.structs.replace(readings[0], trace=pack(measured))
        return readings

    def _read_ecg(self, ecg: Reader, view: View | None) -> list[Finding]:
        if view is None:
            return [STARTING]
        inputs = [self.front.inputs(view.t, view.cells, view.cells.seen)] * (view.seen_s >= MODEL_S)
        return [ecg.finding(view, next(iter(_run(self.backend, inputs)), None))]

    def _track(self, t: int, view: View | None) -> list[Finding]:
        for track in self.tracks:
            if track.stored and view and view.pictures:
                track.resume(view, self._trusted)
        scene = (view, self._activity.update(view)) if view else None
        due = [(zone, track) for zone in self.watched for track in zone.due(t, scene)]
        self.measured = tracks = [track for _, track in due]
        numbers = [
            track.measure(
                t, scene, output, [o.memory for o in zone.tracks if o.memory and o is not track]
            )
            for (zone, track), output in zip(due, self._infer(view, tracks))
        ]
        if tracks:
            beliefs, states = self._tracker.step(numbers, np.stack([one.state for one in tracks]))
            for track, belief, track.state in zip(tracks, beliefs, states):
                track.believe(view, belief)
        # A copy, since the zones may reassign the series.
        shown = {track: track.within for track in tracks}
        for zone in self.watched:
            zone.update(t, view, tracks)
        if view and self._finder:
            self._ask_paper(view, shown)
        return [finding for zone in self.watched for finding in zone.findings(t, view)]

    def _infer(self, view: View | None, tracks: Sequence[Track]) -> Sequence[ModelOutput | None]:
        if view is None or view.seen_s < MODEL_S:
            return [None] * len(tracks)
        return _run(self._finder or self.backend, [track.inputs(view) for track in tracks])

    def _ask_paper(self, view: View, shown: dict[Track, Array]) -> None:
        tracks = [track for track in self.tracks if track.measuring]
        inputs = [self.front.inputs(view.t, track.cells(view), shown[track]) for track in tracks]
        for track, output in zip(tracks, _run(self.backend, inputs)):
            track.report(output)

    def _reading(self, t: int, stamp: str, zone: str, finding: Finding, changed: bool) -> Reading:
        if finding.status == "ok":
            self._rate_t[zone] = t
        since = float(t - self._rate_t[zone]) if zone in self._rate_t else None
        waited = since if since is not None else t if zone in self.awaited else 0
        return Reading(
            device=self.device, run=self._run, seq=t - 1, time=stamp, t=float(t), zone=zone,
            since_rate=since, no_rate=waited >= self._no_rate_after, scene_changed=changed,
            **finding._asdict(),
        )  # fmt: skip


def _run(backend: Backend, rows: Sequence[dict[str, Array]]) -> list[ModelOutput]:
    """One forward pass, unless there are more rows than a back end takes."""
    batches = (as_batch(rows[at : at + MAX_BATCH]) for at in range(0, len(rows), MAX_BATCH))
    return [ModelOutput(*row) for batch in batches for row in zip(*backend.run(batch))]


def _without_rate(finding: Finding) -> Finding:
    tracks = tuple(msgspec.structs.replace(one, rr=None) for one in finding.tracks)
    if finding.status == "ok":
        finding = finding._replace(status="no_signal", reason="overloaded")
    return finding._replace(rr=None, rr_low=None, rr_high=None, rr_breath=None, tracks=tracks)
