"""Calls kernel.c, where it was built, in place of the numpy functions that define it.

It is a plain library and no Python module, so one file serves every Python and needs no headers
to build. ctypes releases the GIL for each call.
"""

import ctypes
import os
import platform
from collections.abc import Callable
from ctypes import c_double, c_float, c_ssize_t, c_void_p
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from breathcam.frame import MAX_SIDE, Array

Function = TypeVar("Function", bound=Callable[..., Any])

VERSION = 3
LIBRARY = Path(__file__).with_name(f"kernel.{platform.machine()}.so")
SIGNATURES = {  # of the arguments: pointers, sizes, floats and doubles
    "add_frame": "psspss",
    "blur": "ppsssff",
    "cell_means": "ppsss",
    "checksum": "psss",
    "correlate": "ppsssppf",
    "edge_distance": "pppssfp",
    "envelope_spread": "ppsdsp",
    "explained": "pps",
    "fit_mount": "ppppppsfff",
    "levels": "ppsss",
    "moments": "pppsssfp",
    "sample": "ppssps",
    "shading": "ppsss",
    "solve": "pps",
    "strongest_sine": "ppsps",
    "tile_sums": "pppss",
}
DEFINITIONS: dict[str, Callable[..., Any]] = {}  # the numpy functions, by name


class Kernel:
    """Each method takes what its numpy function takes, and checks it, since C does not."""

    def __init__(self, path: Path) -> None:
        self._c = ctypes.CDLL(str(path))
        if self._c.version() != VERSION:
            raise OSError(f"{path} is of another release")
        kinds = {"p": c_void_p, "s": c_ssize_t, "f": c_float, "d": c_double}
        for name, signature in SIGNATURES.items():
            getattr(self._c, name).argtypes = [kinds[letter] for letter in signature]
        self._c.instructions.restype, self._c.checksum.restype = ctypes.c_char_p, ctypes.c_uint64
        self._c.explained.restype = c_double
        self.instructions: str = self._c.instructions().decode()

    def add_frame(self, total: Array, image: Array, factor: int) -> None:
        (rows, columns), (image, stride) = total.shape, _rows(image, np.uint8)
        _require(rows * factor <= len(image) and columns * factor <= image.shape[1] <= MAX_SIDE)
        _require(total.dtype == np.float32 and total.flags.c_contiguous and 0 < factor <= 128)
        self._c.add_frame(_at(total), rows, columns, _at(image), stride, factor)

    def blur(self, picture: Array, side: float, scale: float) -> Array:
        (picture, stride), out = _rows(picture, np.float32), _new(*picture.shape)
        _require(min(picture.shape) >= 2 and max(picture.shape) <= MAX_SIDE)
        self._c.blur(_at(out), _at(picture), *picture.shape, stride, side, scale)
        return out

    def shading(self, picture: Array, reach: int) -> Array:
        picture, out = _whole(picture), _new(*picture.shape)
        _require(
            picture.ndim == 2 and 0 <= reach < min(out.shape) - 1 <= max(out.shape) <= MAX_SIDE
        )
        self._c.shading(_at(out), _at(picture), *picture.shape, reach)
        return out

    def cell_means(self, picture: Array, cell: int) -> Array:
        picture, cells = _whole(picture), _cells(picture, cell)
        self._c.cell_means(_at(out := _new(*cells)), _at(picture), *cells, cell)
        return out

    def moments(self, before: Array, after: Array, cell: int, gain: float = 1.0) -> Array:
        before, after, cells = _whole(before), _whole(after), _cells(after, cell)
        _require(before.shape == after.shape)
        out, room = _new(8, *cells), _new(8, after.shape[1])
        self._c.moments(_at(out), _at(before), _at(after), *cells, cell, gain, _at(room))
        return out

    def solve(self, spread: Array) -> Array:
        spread, out = _whole(spread), _new(6, *spread.shape[1:])
        _require(len(spread) == 5)
        self._c.solve(_at(out), _at(spread), spread.size // 5)
        return out

    def fit_mount(
        self, motion: Array, shifts: Array, outward: Array, misfit: Array, *limits: float
    ) -> tuple[Array, Array]:
        given, count = [_whole(one) for one in (motion, shifts, outward, misfit)], outward.size // 2
        _require(motion.size == misfit.size == outward.size == 2 * count == shifts.size / 2)
        found, rows = _new(4), _new(5, 2 * count)
        self._c.fit_mount(_at(found), _at(rows), *map(_at, given), count, *limits)
        return found, rows

    def sample(self, picture: Array, points: Array) -> Array:
        picture, points, out = _whole(picture), _whole(points), _new(len(points))
        _require(picture.ndim == 2 and picture.size > 0 and points.shape[1:] == (2,))
        self._c.sample(_at(out), _at(picture), *picture.shape, _at(points), len(points))
        return out

    def correlate(self, series: Array, speed: Array, used: Array, clip: float = 0.0) -> Array:
        (series, stride), speed, used = _rows(series, np.float32), _whole(speed), _whole(used)
        _require(series.shape[1:] == speed.shape == used.shape)
        out = _new(2, len(series))
        self._c.correlate(_at(out), _at(series), *series.shape, stride, _at(speed), _at(used), clip)
        return out

    def levels(self, series: Array) -> Array:
        (series, stride), out = _rows(series, np.float32), _new(len(series), series.shape[1] // 4)
        self._c.levels(_at(out), _at(series), *out.shape, stride)
        return out

    def tile_sums(self, before: Array, now: Array) -> Array:
        before, now, out = _whole(before, np.uint8), _whole(now, np.uint8), _new(3, 4, 4)
        _require(before.shape == now.shape and now.ndim == 2)
        self._c.tile_sums(_at(out), _at(before), _at(now), *now.shape)
        return out

    def checksum(self, rows: Array) -> int:
        rows, stride = _rows(rows, np.uint8)
        return self._c.checksum(_at(rows), *rows.shape, stride)

    def edge_distance(self, before: Array, after: Array, relit: bool, levels: float) -> Array:
        before, after = _whole(before, np.int8), _whole(after, np.int8)
        _require(before.shape == after.shape and len(before) == 3)
        out, room = _new(*before.shape[1:]), _new(before.size)
        self._c.edge_distance(_at(out), _at(before), _at(after), out.size, relit, levels, _at(room))
        return out

    def explained(self, signal: Array, waveform: Array) -> float:
        signal, waveform = _whole(signal), _whole(waveform)
        _require(signal.shape == waveform.shape)
        return self._c.explained(_at(signal), _at(waveform), signal.size)

    def strongest_sine(self, series: Array, cycles: Array) -> Array:
        series, cycles, out = _whole(series), _whole(cycles), _new(3)
        self._c.strongest_sine(_at(out), _at(series), series.size, _at(cycles), cycles.size)
        return out

    def envelope_spread(self, signal: Array, period: float, taps: int) -> Array:
        signal, out, room = _whole(signal), _new(2), np.empty(2 * signal.size + taps)
        _require(2 <= taps <= signal.size - 2)
        self._c.envelope_spread(_at(out), _at(signal), signal.size, period, taps, _at(room))
        return out


def _load() -> Kernel | None:
    try:
        return None if os.environ.get("BREATHCAM_KERNEL") == "numpy" else Kernel(LIBRARY)
    except (OSError, AttributeError):
        return None


_KERNEL = _load()
NAME = _KERNEL.instructions if _KERNEL else "numpy"


def native(definition: Function) -> Function:
    """Marks a numpy function that the kernel stands in for."""
    DEFINITIONS[definition.__name__] = definition
    return getattr(_KERNEL, definition.__name__) if _KERNEL else definition


def _new(*shape: int) -> Array:
    return np.empty(shape, np.float32)


def _whole(values: Array, dtype: type = np.float32) -> Array:
    return np.ascontiguousarray(values, dtype)


def _rows(values: Array, dtype: type) -> tuple[Array, int]:
    """In place if each row is in one piece, as in a decoder's buffer; and their stride."""
    _require(values.ndim == 2)
    size = values.itemsize
    if values.dtype != dtype or values.strides[1] != size or values.strides[0] % size:
        values = _whole(values, dtype)
    return values, values.strides[0] // values.itemsize


def _cells(picture: Array, cell: int) -> tuple[int, int]:
    height, width = picture.shape
    _require(height % cell == 0 and width % cell == 0 and 2 <= width <= MAX_SIDE)
    return height // cell, width // cell


def _at(values: Array) -> int:
    return values.ctypes.data


def _require(fits: bool) -> None:
    if not fits:
        raise ValueError("the kernel was given arrays that do not fit")
