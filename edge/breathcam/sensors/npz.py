"""NumPy archives of `frames`, `t` and `sensor`, read a frame at a time and never unpickled."""

import logging
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from breathcam.errors import InputError, reason
from breathcam.frame import Array, Frame, check_picture
from breathcam.sensors.source import Frames, Hints, Source, check_file

log = logging.getLogger(__name__)

MAX_WHOLE_BYTES = 2**28  # of an array that must be read at once
LONGEST_STEP_S = 10
CAMERA_FPS = 3.5, 65
UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


def source(name: str, hints: Hints) -> Source:
    path = Path(name)
    check_file(path)
    with _open(path) as archive:
        if "ecg.npy" in archive.namelist():
            return _wearable(name, archive)
        sensor = _whole(archive, "sensor").ravel().astype(str).tolist()
        sensor = sensor[0].strip().lower() if len(sensor) == 1 else str(sensor)[:40]
        t = _whole(archive, "t")
        with _member(archive, "frames") as file:
            shape, _, dtype = _header(file)
        check_picture(sensor, shape[1:], dtype.newbyteorder("="))
        if t.dtype.kind in "mM" and t.size:
            t = (t - t.flat[0]) / np.timedelta64(1, "s")
        if t.shape != shape[:1] or t.dtype.kind not in "fiu" or not np.isfinite(t).all():
            raise InputError(f"t must hold a finite time for each of the {shape[0]} frames")
        if not len(t):
            raise InputError("there are no frames in it")
        t = t if hints.fps else _in_seconds(path, t)
    return Source(name, lambda: _read(path, sensor, t), duration_s=float(t.max() - t.min()))


def _in_seconds(path: Path, t: Array) -> Array:
    """Units are 1000 apart and cameras' frame rates far less, so at most one unit fits."""
    steps = np.diff(t.astype(float))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if step <= LONGEST_STEP_S:
        return t
    for unit, seconds in UNITS.items():
        if CAMERA_FPS[0] <= 1 / (step * seconds) <= CAMERA_FPS[1]:
            log.warning(
                "%s: t is read as %s, at %.1f frames a second", path, unit, 1 / (step * seconds)
            )
            return (t - t.min()) * seconds
    raise InputError(
        f"its times are {step:g} apart, which fits no camera in seconds, {', '.join(UNITS)}; "
        "save t in seconds, or give --fps"
    )


def _wearable(name: str, archive: zipfile.ZipFile) -> Source:
    from breathcam.sensors import ecg

    keys = [key for key in ("ecg", "acc") if f"{key}.npy" in archive.namelist()]
    tracks = [ecg.track(key, _whole(archive, key), _whole(archive, f"{key}_hz")) for key in keys]
    return ecg.from_tracks(name, tracks)


@contextmanager
def _open(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except DAMAGE as error:
        raise InputError(f"{path} is not a whole .npz archive: {reason(error)}") from error


def _member(archive: zipfile.ZipFile, key: str) -> IO[bytes]:
    if f"{key}.npy" not in archive.namelist():
        raise InputError(f"it has no {key!r}; save frames, t and sensor, or ecg and ecg_hz")
    return archive.open(f"{key}.npy")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    return shape, fortran, dtype


def _whole(archive: zipfile.ZipFile, key: str) -> Array:
    with _member(archive, key) as file:
        shape, _, dtype = _header(file)
        if math.prod(shape) * dtype.itemsize > MAX_WHOLE_BYTES:
            raise InputError(f"{key} is over {MAX_WHOLE_BYTES >> 20} MB, or not in C order")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _read(path: Path, sensor: str, times: Array) -> Frames:
    with _open(path) as archive, _member(archive, "frames") as file:
        shape, fortran, dtype = _header(file)
        whole = _whole(archive, "frames") if fortran else None
        size = math.prod(shape[1:]) * dtype.itemsize
        for number, t in enumerate(times):
            try:
                if whole is None:
                    image = np.frombuffer(file.read(size), dtype).reshape(shape[1:])
                else:
                    image = whole[number]
            except DAMAGE as error:
                log.warning("%s is damaged (%s); read %d frames", path, reason(error), number)
                return
            yield Frame(np.ascontiguousarray(image, dtype.newbyteorder("=")), float(t), sensor)
