"""Readings from frames or from any source, for Python programs."""

import os
import time
from collections.abc import Callable, Container, Generator, Iterable
from contextlib import closing
from dataclasses import fields
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar

from breathcam import defaults
from breathcam.alarms.manager import AlarmManager
from breathcam.alarms.settings import AlarmSettings
from breathcam.errors import InputError
from breathcam.features.front_ends import CELLS, AuxiliaryModels, load_front_end
from breathcam.features.streams import Streams
from breathcam.frame import Frame, moved
from breathcam.inference.backend import Backend
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Model, load_model
from breathcam.measured import Measured
from breathcam.monitor.core import Core, Networks
from breathcam.monitor.settings import Settings
from breathcam.monitor.tracker import Tracking, load_tracker
from breathcam.reading import Reading
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.clock import Timeline
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Hints
from breathcam.sensors.trace import read_header
from breathcam.text.names import check_name, default_device_id
from breathcam.text.urls import suggest

_Self = TypeVar("_Self", bound="Monitor")  # typing.Self needs Python 3.11
SHARED = {"no_rate_after"}  # a setting of both the monitor and the alarms
MAX_STEP_S = 4  # a larger step between frames means that times are in milliseconds


class Monitor:
    """Turns frames into one reading for each zone at each whole second of their time.

    The keywords are those of `breathcam run`; docs/usage.md lists them. With `live`, a picture
    that stops changing is a sensor fault; in a file it is only a still scene. `alarms=False` is
    for a caller that keeps the alarms itself, as the service does.
    """

    def __init__(self, *, alarms: bool = True, **options: Any) -> None:
        for key in sorted(options.keys() - KEYWORDS):
            raise InputError(f"there is no keyword {key!r}; {suggest(key, sorted(KEYWORDS))}")
        self._first_times: list[float] = []
        self._timeline = Timeline(one_clock=bool(options.get("live")))
        limits = {field.name for field in fields(AlarmSettings)} & options.keys()
        watching = {key: options[key] for key in options.keys() - limits | limits & SHARED}
        settings = AlarmSettings(**{key: options[key] for key in limits})
        self._core = open_core(**watching)
        self._alarms = AlarmManager(self._core.zones, settings) if alarms else None

    def push(self, frame: Frame) -> list[Reading]:
        """Take a frame, and return the readings of any whole seconds before it."""
        if len(times := self._first_times) < 3 and frame.t not in times:
            times.append(frame.t)
        if len(times) == 3 and min(times[1] - times[0], times[2] - times[1]) >= MAX_STEP_S:
            self._first_times = []
            raise InputError(
                f"these frames are {times[2] - times[1]:g} s apart; give their times in seconds"
            )
        t = self._timeline.place(frame)
        return [] if t is None else self._advance(moved(frame, t))

    def tick(self, t: float) -> list[Reading]:
        """Say that the frames' clock has reached t, so that a silent sensor is reported."""
        # Skip the check of units, since a caller of `tick` may have gaps.
        self._first_times = [t] * 3
        return self._advance(self._timeline.tick(t))

    def command(self, zone: str, name: str) -> None:
        """Give `acknowledge`, `standby` or `watch`, from any thread. The next reading shows it."""
        if not self._alarms:
            raise InputError("a monitor with alarms=False takes no commands")
        self._alarms.command(zone, name)

    def _advance(self, event: Frame | float | Measured) -> list[Reading]:
        """Take an event of a Feed, whose times are already in order."""
        if (found := self._core.advance(event)) and self._alarms:
            found = [self._alarms.update(reading) for reading in found]
            self._core.forget([one for reading in found for one in reading.forgotten])
        return found

    def close(self) -> None:
        self._core.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def readings(
    *sources: str | os.PathLike[str],
    seconds: float | None = None,
    speed: float | None = None,
    **options: Any,
) -> Generator[Reading, None, None]:
    """What `breathcam run` reports for these sources. `options` are those of Monitor, and those
    that describe a source, such as `camera_ca`."""
    given = {field.name for field in fields(Hints)} & options.keys()
    hints = Hints(**{name: options.pop(name) for name in given})
    feed = Feed([os.fspath(source) for source in sources] or ["auto"], seconds, speed, hints)
    recorded = read_header(Path(feed.sources[0].name)).settings if feed.sources[0].trace else {}
    yield from watch(feed, **replay_settings(recorded, options) | options)


def replay_settings(recorded: dict[str, Any], given: Container[str]) -> dict[str, Any]:
    """The settings stored in a trace, without those that the caller has given."""
    sharing = {"zones", "people"} if "zones" in given or "people" in given else set()
    known = {field.name for kind in (Settings, AlarmSettings) for field in fields(kind)} - sharing
    return {
        key: recorded[key] for key in known if key not in given and recorded.get(key) is not None
    }


def watch(feed: Feed, **options: Any) -> Generator[Reading, None, None]:
    with closing(seconds_of(feed, Monitor(live=feed.live, **options))) as seconds:
        for _, found in seconds:
            yield from found


def seconds_of(feed: Feed, monitor: Monitor) -> Generator[tuple[Core, list[Reading]], None, None]:
    """Yields each second's readings with the core, and closes the monitor at the end."""
    core = monitor._core
    with monitor, closing(feed.for_model(core.reads, core.front.colour, core.silent_s)) as events:
        for event in events:
            if found := monitor._advance(event):
                yield core, found


def open_core(
    *,
    model: str | Path | Model | None = None,
    backend: str | Backend = defaults.BACKEND,
    tracker: str | Path | Tracking | None = None,
    device_id: str | None = None,
    state_dir: str | Path | None = None,
    calibration: Iterable[str | Path] = (),
    face_model: str | Path | None = None,
    depth_model: str | Path | None = None,
    live: bool = False,
    clock: Callable[[], float] = time.time,
    **watching: Any,
) -> Core:
    """Loads what a monitor needs. `watching` are the fields of Settings."""
    settings = Settings(**watching)
    device = check_name(default_device_id() if device_id is None else device_id, "the device id")
    model = load_model(model)
    front = load_front_end(model.card.front_end, AuxiliaryModels.of(face_model, depth_model))
    if "ecg" in front.sensors and (settings.zones or settings.people or settings.ignore):
        raise InputError("an ECG has no picture to divide; leave out zones, ignore and people")
    streams = Streams(
        front, live, Calibration.load(calibration), settings.boxes().values(), settings.ignored()
    )
    if isinstance(backend, str):
        backend = open_backend(model, backend, Path(state_dir) if state_dir else None)
    if tracker is None or isinstance(tracker, str | Path):
        tracker = load_tracker(Path(tracker)) if tracker else load_tracker()
    networks = Networks(model, front, backend, tracker)
    if "ecg" in front.sensors:
        from breathcam.papers.ecg import EcgWatch

        networks = networks._replace(ecg=EcgWatch)
    elif model.card.front_end != CELLS:
        networks = networks._replace(finder=open_backend(load_model(), "onnxruntime"))
    return Core(networks, streams, settings, device, clock)


KEYWORDS = {
    *signature(open_core).parameters,
    *(field.name for kind in (Settings, AlarmSettings) for field in fields(kind)),
} - {"watching"}
