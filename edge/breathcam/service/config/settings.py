"""The settings of a run, and how those from several places add up."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgspec

from breathcam import __version__, defaults
from breathcam.alarms.settings import AlarmSettings
from breathcam.errors import InputError
from breathcam.features.boxes import check_ignored, check_zones
from breathcam.features.front_ends import front_end_class, traced_as
from breathcam.inference.choice import BACKENDS
from breathcam.inference.model import Model
from breathcam.monitor.patterns import AGES
from breathcam.monitor.settings import Settings
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Hints
from breathcam.sensors.trace import Header
from breathcam.text.names import check_name, default_device_id, default_state_dir
from breathcam.text.urls import hide_secrets, suggest

FORMAT = 1
CHOICES = {"age": tuple(AGES), "backend": BACKENDS}
SHARING = ("zones", "people")  # either one replaces both
MONITORS = (
    "model", "tracker", "backend", "device_id", "state_dir", "calibration", "face_model",
    "depth_model",
)  # fmt: skip
MAX_WORKERS = 64
DEVICE_ID = re.compile(r"(?i)(?:\{|%7B)device_id(?:\}|%7D)")  # a path or a login is escaped
OWN_SECRET = re.compile(r"page-\w+\.secret")  # the page gives its file a random name

Values = dict[str, Any]
Complain = Callable[[str, str], None]  # takes a key and what is wrong with it


class Config(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    source: tuple[str, ...] = ("auto",)
    out: tuple[str, ...] = ("-",)
    model: str | None = None
    tracker: str | None = None
    backend: str = defaults.BACKEND
    zones: dict[str, list[float] | str] = {}
    ignore: tuple[list[float] | str, ...] = ()
    people: int | None = None
    age: str = defaults.AGE
    apnea_after: float = defaults.APNEA_AFTER_S
    no_rate_after: float = defaults.NO_RATE_AFTER_S
    rate_high: float | None = None
    rate_low: float | None = None
    watch_hours: str | None = None
    timezone: str | None = None
    ventilated: bool = False
    device_id: str | None = None
    state_dir: str | None = None
    calibration: tuple[str, ...] = ()
    face_model: str | None = None
    depth_model: str | None = None
    camera_ca: str | None = None
    fps: float | None = None
    sensor: str | None = None
    waveform: bool = False
    seconds: float | None = None
    speed: float | None = None
    workers: int | None = None
    includes_sha256: str | None = None  # set by reading the file, and no key of it
    camera: tuple["Config", ...] = ()

    @property
    def cameras(self) -> tuple["Config", ...]:
        return self.camera or (self,)

    @property
    def device(self) -> str:
        return self.device_id or default_device_id()

    @property
    def folder(self) -> Path:
        return Path(self.state_dir or default_state_dir())

    @property
    def sources(self) -> tuple[str, ...]:
        return self._with_id(self.source)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._with_id(self.out)

    def _with_id(self, urls: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(DEVICE_ID.sub(lambda _: self.device, url) for url in urls)

    def settings(self) -> Settings:
        return Settings(**self.values_for(Settings))

    def monitor_options(self) -> Values:
        """The keywords of a Monitor, but for those of its alarms."""
        files = {key: getattr(self, key) for key in MONITORS}
        return files | self.values_for(Settings)

    def trace_header(self, model: Model) -> Header | None:
        """None if the model has no traces."""
        if not front_end_class(model.card.front_end).traceable:
            return None
        return Header(
            front_end=traced_as(model.card.front_end),
            version=__version__,
            model_sha256=model.sha256,
            settings=self.values_for(Settings) | self.values_for(AlarmSettings),
        )

    def feed(self) -> Feed:
        return Feed(self.sources, self.seconds, self.speed, self.hints())

    def hints(self) -> Hints:
        return Hints(**self.values_for(Hints))

    def alarm_settings(self) -> AlarmSettings:
        return AlarmSettings(**self.values_for(AlarmSettings))

    def values_for(self, kind: type[Hints | Settings | AlarmSettings]) -> Values:
        return {field.name: getattr(self, field.name) for field in fields(kind)}

    def sha256(self) -> str:
        """The same on every unit that has these settings, whatever its id and its secrets."""
        values = msgspec.to_builtins(self) | dict.fromkeys(
            ("device_id", "camera", "includes_sha256")
        )
        values |= {"zones": check_zones(self.zones), "ignore": check_ignored(self.ignore, {})}
        for key in ("source", "out"):
            values[key] = [OWN_SECRET.sub("", hide_secrets(url)) for url in values[key]]
        floats = {key: float(value) for key, value in values.items() if type(value) is int}
        return hashlib.sha256(json.dumps(values | floats, sort_keys=True).encode()).hexdigest()

    def check(self) -> None:
        if self.format > FORMAT:
            raise InputError(f"format {self.format} is from a newer breathcam; upgrade")
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in choices:
                raise InputError(f"{key} cannot be {value!r}; {suggest(value, choices)}")
        for key in ("seconds", "speed"):
            if (value := getattr(self, key)) is not None and (math.isnan(value) or value <= 0):
                raise InputError(f"{key} must be above 0, not {value}")
        for key in ("source", "out"):
            if not getattr(self, key):
                raise InputError(f"{key} is empty; give one, or leave the key out")
        if self.device_id is not None:
            check_name(self.device_id, "device_id")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {self.workers}")
        self.settings()
        self.alarm_settings()
        self.hints()


def refuse(key: str, problem: str) -> None:
    raise InputError(problem)


def make_config(values: Values, flags: Values, complain: Complain = refuse) -> Config:
    """A flag wins over the file, and a camera's own key over the top level's."""
    shared = {key: value for key, value in values.items() if key != "camera"}
    top = Config(**laid_over(shared, flags, complain))
    flags = {key: value for key, value in flags.items() if key != "device_id"}
    cameras: dict[str, Config] = {}
    for number, own in enumerate(() if "source" in flags else values.get("camera", ()), 1):
        own = {"device_id": numbered(top.device, number)} | own
        camera = Config(**laid_over(laid_over(shared, own, complain), flags, complain))
        if camera.device in cameras:
            complain("device_id", f"two cameras have the device_id {camera.device}; rename one")
            camera = msgspec.structs.replace(camera, device_id=numbered(camera.device, number))
        cameras[camera.device] = camera
    return msgspec.structs.replace(top, camera=tuple(cameras.values()))


def numbered(device: str, number: int) -> str:
    """The id of a camera that has none of its own."""
    return f"{device[:45]}-{number}"


def laid_over(sound: Values, new: Values, complain: Complain) -> Values:
    """Applies `new` over the settings. An invalid value is passed to `complain`, and left out."""
    if new.keys() & SHARING:
        sound = {key: value for key, value in sound.items() if key not in SHARING}
    sound = sound | {key: type(new[key])() for key in ("zones", "ignore") if key in new}
    for key, value in _one_by_one(new):
        if key in ("zones", "ignore"):
            value = sound[key] | value if key == "zones" else (*sound[key], *value)
        try:
            Config(**sound | {key: value}).check()
            sound = sound | {key: value}
        except InputError as error:
            complain(key, str(error))
    return sound


def _one_by_one(values: Values) -> Iterator[tuple[str, Any]]:
    """Splits the values, so that one bad zone spoils no other. Zones come first, and win a
    clash."""
    yield from (("zones", {name: box}) for name, box in values.get("zones", {}).items())
    yield from (("ignore", [box]) for box in values.get("ignore", ()))
    yield from (item for item in values.items() if item[0] not in ("zones", "ignore"))
