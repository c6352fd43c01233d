"""Finds and reads the TOML config, as people really type it."""

import difflib
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import msgspec

from breathcam.api import replay_settings
from breathcam.errors import InputError
from breathcam.inference.model import shipped
from breathcam.sensors.trace import is_trace, read_header
from breathcam.service.config.settings import (
    CHOICES,
    SHARING,
    Complain,
    Config,
    Values,
    laid_over,
    make_config,
    refuse,
)
from breathcam.text.files import decode, read_bytes
from breathcam.text.urls import split_scheme, suggest

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 2**16
MAX_CAMERAS = 64
MAX_FILES = 16
INCLUDE, DIGEST = "include", "includes_sha256"
FOLDERS = ("boot/firmware", "boot", "etc/breathcam")
NAMES = ("breathcam.toml", "breathcam.toml.txt")  # Notepad adds the second ending unseen
LISTS = ("source", "out", "calibration")
FILES = ("model", "tracker", "face_model", "depth_model", "camera_ca")
FILE_OPTION = re.compile(
    r"(?i)(?<=[?&])(ca|cert|key|password_file|(?:view_)?token_file|url_file)=([^&]+)"
)
TYPES = {field.name: field.type for field in msgspec.structs.fields(Config) if field.name != DIGEST}
EXPECTED = {
    "source": 'text in quotes, such as "lepton:"',
    "out": 'a list such as ["mqtt://broker"]',
    "calibration": 'a list such as ["sensor.json"]',
    "zones": "a table of lines such as bed = [0.25, 0, 0.5, 1]",
    "watch_hours": 'text in quotes, such as "19:00-07:00"',
    "timezone": 'text in quotes, such as "Europe/Oslo"',
    **dict.fromkeys(("rate_high", "rate_low"), "a number"),
    "ignore": "a list of boxes such as [[0, 0, 0.3, 0.3]]",
    **dict.fromkeys(("waveform", "ventilated"), "true or false"),
    **dict.fromkeys(("format", "people", "workers"), "a whole number"),
    **dict.fromkeys(("apnea_after", "no_rate_after", "fps", "seconds", "speed"), "a number"),
}


def find_config(root: Path = Path("/")) -> Path | None:
    return next(find_configs(root), None)


def find_configs(root: Path = Path("/")) -> Iterator[Path]:
    """The boot partition comes first, since it can be edited from any computer."""
    for folder in FOLDERS:
        try:
            found = {path.name.lower(): path for path in (root / folder).iterdir()}
        except OSError:
            continue
        yield from (found[name] for name in NAMES if name in found)


def load_config(path: Path | None, flags: Values | None = None) -> Config:
    """A trace brings the settings of its own run, for those that are not given."""
    values, flags = read_values(path) if path else {}, flags or {}
    source, *_ = (values | flags).get("source") or [""]
    if is_trace(source):
        recorded = replay_settings(read_header(Path(source)).settings, values | flags)
        values = valid_values(recorded, Path(), _within(source, refuse)) | values
    return make_config(values, flags)


def read_values(
    path: Path, complain: Complain = refuse, of_camera: Callable[[int], Complain] | None = None
) -> Values:
    """The valid settings of a file, with the others passed to `complain`. A file that cannot be
    parsed is an InputError. `of_camera(number)` gives the callback for faults in that camera's
    table."""
    files: list[bytes] = []
    values = _read(path, complain, of_camera, (), files)
    return values | ({DIGEST: hashlib.sha256(b"".join(files[1:])).hexdigest()} if files[1:] else {})


def _read(
    path: Path,
    complain: Complain,
    of_camera: Callable[[int], Complain] | None,
    within: tuple[str, ...],
    files: list[bytes],
) -> Values:
    """`within` are the files that include it. It adds what it reads to `files`."""
    if (real := os.path.realpath(path)) in within:
        raise InputError(f"{path} includes itself")
    if len(files) >= MAX_FILES:
        raise InputError(f"a config can be made of at most {MAX_FILES} files")
    files.append(read_bytes(path, MAX_BYTES))
    table, folder, own = (
        _parse(path, files[-1]),
        path.absolute().parent,
        _within(str(path), complain),
    )

    def in_camera(number: int) -> Complain:
        return _within(f"{path}: camera {number}", of_camera(number) if of_camera else complain)

    defaults: Values = {}
    for names in [table.pop(key) for key in list(table) if _key(key) == INCLUDE]:
        for name in names if isinstance(names, list) else [names]:
            try:
                if not isinstance(name, str) or "\0" in name:
                    raise InputError('include must be a list such as ["fleet.toml"]')
                included = _read(folder / name.strip(), complain, of_camera, (*within, real), files)
            except InputError as error:
                if within:  # so that the fault is named once
                    raise
                own(INCLUDE, str(error))
            else:
                defaults = _over(defaults, included, own)
    return _over(defaults, valid_values(table, folder, own, in_camera), own)


def _parse(path: Path, data: bytes) -> Values:
    text = decode(data).replace("\xa0", " ")
    if not text.strip():  # as a power cut leaves it. One that says nothing on purpose has a comment
        raise InputError(f"{path} is empty; write it again, or put a # in it for the defaults")
    try:
        repr(table := tomllib.loads(text))  # which fails on a number of thousands of digits
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""  # noqa: RUF001
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    except ValueError as error:
        raise InputError(f"{path} has a number with far too many digits") from error
    return table


def _over(defaults: Values, values: Values, complain: Complain) -> Values:
    """Each key, `camera` too, replaces its default whole."""
    if not defaults:
        return values
    cameras = values.get("camera", defaults.get("camera"))
    old, new = ({k: v for k, v in one.items() if k != "camera"} for one in (defaults, values))
    replaced = {*new, *(SHARING if new.keys() & SHARING else ())}
    merged = laid_over({}, {k: v for k, v in old.items() if k not in replaced} | new, complain)
    return merged if cameras is None else merged | {"camera": cameras}


def valid_values(
    table: Values,
    folder: Path,
    complain: Complain,
    in_camera: Callable[[int], Complain] | None = None,
) -> Values:
    """The valid keys of a table. Without `in_camera`, the table is a camera's own."""
    values: Values = {}
    cameras: list[Values] = []
    for written, value in table.items():
        key = _key(written)
        if key == "zones" and isinstance(value, dict):
            value = _zones(value, complain)
        try:
            if key in values:
                raise InputError(f"{key} is given twice; keep one")
            if key == "camera" and in_camera:
                cameras += _tables(value)
            else:
                values[key] = _convert(key, value, folder)
        except InputError as error:
            meant = difflib.get_close_matches(key, [*TYPES, INCLUDE], n=1, cutoff=0.5) or [key]
            complain(meant[0], str(error))
    if len(cameras) > MAX_CAMERAS:
        complain("camera", f"there are {len(cameras)} cameras; use at most {MAX_CAMERAS}")
    cameras = [
        valid_values(own, folder, in_camera(number))
        for number, own in enumerate(cameras[:MAX_CAMERAS], 1)
        if in_camera
    ]
    return laid_over({}, values, complain) | ({"camera": cameras} if cameras else {})


def files_named(config: Config) -> Iterator[tuple[Path, bool]]:
    """Each file that a run opens, and whether it writes it."""
    for key in (*LISTS, *FILES, "state_dir"):
        names = getattr(config, {"source": "sources", "out": "outputs"}.get(key, key))
        for name in names if key in LISTS else filter(None, [names]):
            scheme, rest = split_scheme(name)
            if _is_path(name):
                yield Path(name), key in ("out", "state_dir")
            elif scheme in ("serial", "gpio") and rest.startswith("/"):
                yield Path(rest.partition("?")[0]), True
            elif _has_file_options(key, name):
                yield from ((Path(unquote(path)), False) for _, path in FILE_OPTION.findall(name))


def _key(written: str) -> str:
    return written.lower().replace("-", "_")


def _within(place: str, complain: Complain) -> Complain:
    return lambda key, problem: complain(key, f"{place}: {problem}")


def _tables(value: Any) -> list[Values]:
    tables = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError("begin each camera with a line [[camera]], and give it a source")
    return tables


def _zones(table: Values, complain: Complain) -> Values:
    zones = {}
    for name, box in table.items():
        if _key(name) in (*TYPES, INCLUDE) and not _is_box(box):
            complain(_key(name), f"{name} stands under [zones]; move it above that line")
        else:  # as text, a wrong one is named by the check that knows what a box is
            zones[name] = box if _is_box(box) else re.sub(r"[\[\]']", "", str(box))
    return zones


def _convert(key: str, value: Any, folder: Path) -> Any:
    if key == INCLUDE:
        raise InputError("include is for the whole file; move it to the top")
    if key not in TYPES or key == "camera":
        raise InputError(f"unknown key {key!r}; {suggest(key, [*TYPES, INCLUDE])}")
    if key in LISTS and isinstance(value, str):
        value = [value]
    if key == "ignore" and value and (isinstance(value, str) or _is_box(value)):
        value = [value]
    try:
        value = msgspec.convert(value, TYPES[key], strict=False)
    except msgspec.ValidationError as error:
        # The value is not repeated: a camera's URL may hold a password.
        raise InputError(f"{key} must be {EXPECTED.get(key, 'text in quotes')}") from error
    if "\ufffd" in str(value):
        raise InputError(f"{key} has a character from another encoding; save the file as UTF-8")
    if key in LISTS:
        return tuple(_beside(folder, key, name.strip()) for name in value)
    if key in (*FILES, "state_dir"):
        return _beside(folder, key, value)
    return value.strip().lower() if key in (*CHOICES, "sensor") else value


def _beside(folder: Path, key: str, name: str) -> str:
    """Resolves a relative path from the config's folder, and not from the working one."""

    def option(found: re.Match[str]) -> str:
        return f"{found[1]}={quote(str(folder / unquote(found[2])))}"

    if _has_file_options(key, name):
        return FILE_OPTION.sub(option, name)
    return str(folder / name) if _is_path(name) else name


def _is_path(name: str) -> bool:
    return not (name in ("-", "auto") or split_scheme(name)[0] or name in shipped())


def _has_file_options(key: str, url: str) -> bool:
    """Whether options such as `ca=` in this URL name our files. A camera's and Apprise's do not."""
    scheme, rest = split_scheme(url)
    return (
        key == "out" and bool(scheme) and (scheme not in ("alert", "ping") or rest.startswith("?"))
    )


def _is_box(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(number, int | float) for number in value)
