"""Settings, from a TOML file and from flags."""

import math
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgspec

from breathcam.errors import InputError
from breathcam.inference.choice import BACKENDS
from breathcam.inference.model import shipped
from breathcam.monitor.patterns import AGES
from breathcam.monitor.settings import Settings
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Hints
from breathcam.text.files import read_text
from breathcam.text.names import check_name
from breathcam.text.urls import split_scheme, suggest

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT = 1
MAX_BYTES = 2**16
FOLDERS = ("boot/firmware", "boot", "etc/breathcam")
NAMES = ("breathcam.toml", "breathcam.toml.txt")  # Notepad adds the second ending unseen
CHOICES = {"age": tuple(AGES), "backend": BACKENDS}
EXPECTED = {
    "source": 'text in quotes, such as "lepton:"',
    "out": 'a list such as ["mqtt://broker"]',
    "calibration": 'a list such as ["sensor.json"]',
    "zones": "a table of lines such as bed = [0.25, 0, 0.5, 1]",
    "ignore": "a list of boxes such as [[0, 0, 0.3, 0.3]]",
    **dict.fromkeys(("waveform", "ventilated"), "true or false"),
    **dict.fromkeys(("format", "people"), "a whole number"),
    **dict.fromkeys(("apnea_after", "no_rate_after", "fps", "seconds", "speed"), "a number"),
}


class Config(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    source: tuple[str, ...] = ("auto",)
    out: tuple[str, ...] = ("-",)
    model: str | None = None
    backend: str = "auto"
    zones: dict[str, list[float] | str] = {}
    ignore: tuple[list[float] | str, ...] = ()
    people: int | None = None
    age: str = "adult"
    apnea_after: float = 15.0
    no_rate_after: float = 60.0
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

    def feed(self) -> Feed:
        return Feed(self.source, self.seconds, self.speed, self.hints())

    def hints(self) -> Hints:
        return Hints(**self.values_for(Hints))

    def values_for(self, kind: type[Hints] | type[Settings]) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(kind)}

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
        Settings(**self.values_for(Settings))
        self.hints()


def find_config(root: Path = Path("/")) -> Path | None:
    """The boot partition comes first, since it can be edited from any computer."""
    for folder in FOLDERS:
        try:
            found = {path.name.lower(): path for path in (root / folder).iterdir()}
        except OSError:
            continue
        for name in NAMES:
            if name in found:
                return found[name]
    return None


def load_config(path: Path | None, flags: dict[str, Any] | None = None) -> Config:
    """A flag wins over the file."""
    flags = flags or {}
    settings = _read(path) if path else {}
    if flags.keys() & {"zones", "people"}:  # either one replaces both
        settings = {key: value for key, value in settings.items() if key not in ("zones", "people")}
    config = Config(**settings | flags)
    config.check()
    return config


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    try:
        settings: dict[str, Any] = {}
        for written, value in tomllib.loads(text).items():
            key = written.lower().replace("-", "_")
            if key in settings:
                raise InputError(f"{key} is given twice; keep one")
            settings[key] = _convert(key, value, path.parent)
        Config(**settings).check()
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""  # noqa: RUF001
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return settings


def _convert(key: str, value: Any, folder: Path) -> Any:
    types = {field.name: field.type for field in msgspec.structs.fields(Config)}
    if key not in types:
        raise InputError(f"unknown key {key!r}; {suggest(key, types)}")
    if key == "zones" and isinstance(value, dict):
        for name in value.keys() & types.keys():
            raise InputError(f"{name} stands under [zones]; move it above that line")
    if key in ("source", "out", "calibration") and isinstance(value, str):
        value = [value]
    if key == "ignore" and value and (isinstance(value, str) or _is_box(value)):
        value = [value]
    try:
        value = msgspec.convert(value, types[key], strict=False)
    except msgspec.ValidationError as error:
        # The value is not repeated: a camera's URL may hold a password.
        raise InputError(f"{key} must be {EXPECTED.get(key, 'text in quotes')}") from error
    if "\ufffd" in str(value):
        raise InputError(f"{key} has a character from another encoding; save the file as UTF-8")

    def beside(name: str) -> str:
        """A relative path is meant from the file, wherever the service happens to start."""
        special = name in ("-", "auto") or split_scheme(name)[0] or name in shipped()
        return name if special else str(folder / name)

    if key in ("source", "out", "calibration"):
        return tuple(beside(name.strip()) for name in value)
    if key in ("model", "state_dir", "face_model", "depth_model", "camera_ca"):
        return beside(value)
    return value.strip().lower() if key in (*CHOICES, "sensor") else value


def _is_box(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(number, int | float) for number in value)
