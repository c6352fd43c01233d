"""A folder of pictures, or a TIFF of many pages, as flirpy and FLIR's tools write them."""

import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.frame import Array, Frame
from breathcam.sensors.source import Frames, Hints, Source, check_file

TIFFS = (".tif", ".tiff")
SUFFIXES = (*TIFFS, ".png", ".pgm", ".jpg", ".jpeg", ".bmp")
BATCH_BYTES = 32 * 2**20  # of pages: each read walks the file from its start
DEEPEST_MM = 12_000  # a depth camera sees no farther, and centikelvin are well above


def source(name: str, hints: Hints) -> Source:
    path = Path(name)
    files = _files(path)
    if not (fps := hints.fps):
        raise InputError(f"{path} does not say how many frames it has a second; give --fps")
    with closing(_pictures(files)) as pictures:
        sensor = hints.sensor or _sensor(files[0], next(pictures))

    def read() -> Frames:
        for number, picture in enumerate(_pictures(files)):
            yield Frame(_converted(picture, sensor), number / fps, sensor)

    return Source(name, read)


def _files(path: Path) -> list[Path]:
    """In the order of the numbers in their names, so that 10 comes after 9."""
    if not path.is_dir():
        check_file(path)
        return [path]
    try:
        files = [one for one in path.iterdir() if not one.name.startswith(".")]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    for suffix in SUFFIXES:  # a tool may write previews beside its data
        if own := [one for one in files if one.suffix.lower() == suffix]:
            return sorted(own, key=lambda one: re.sub(r"\d+", lambda n: n[0].zfill(24), one.name))
    raise InputError(f"{path} is a folder with no TIFF or PNG in it; give a recording")


def _pictures(files: list[Path]) -> Generator[Array, None, None]:
    for path in files:
        pages, start, batch = cv2.imcount(str(path)), 0, 1
        while start < max(pages, 1):
            read, some = cv2.imreadmulti(str(path), start, batch, flags=cv2.IMREAD_UNCHANGED)
            if not read:
                raise InputError(f"{path} is damaged, or is no picture")
            yield from some
            start, batch = start + len(some), 1 + BATCH_BYTES // some[0].nbytes


def _sensor(path: Path, picture: Array) -> str:
    if picture.dtype == np.uint8:
        return "rgb"
    if path.suffix.lower() in TIFFS or np.median(picture) > DEEPEST_MM:
        return "thermal"
    raise InputError(f"{path} holds 16-bit numbers; give --sensor thermal or --sensor depth")


def _converted(picture: Array, sensor: str) -> Array:
    if picture.dtype.kind == "f" and sensor == "thermal":  # in degrees Celsius, or in kelvin
        kelvin = np.nan_to_num(picture) + 273.15 * (np.nanmedian(picture) < 150)
        return (100 * kelvin).clip(0, 2**16 - 1).round().astype(np.uint16)
    return np.ascontiguousarray(picture[..., 2::-1]) if picture.ndim == 3 else picture
