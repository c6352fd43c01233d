"""One picture from one sensor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathcam.errors import InputError

Array = NDArray[Any]

DTYPES = {"rgb": np.uint8, "thermal": np.uint16, "depth": np.uint16}
ECG_HZ = 250
ECG_FRAME = 50  # samples
MIN_SIDE = 16
MAX_SIDE = 8192
MAX_PIXELS = 8192 * 4320


@dataclass(frozen=True, eq=False)
class Frame:
    """A picture and its capture time `t`, in seconds from any origin.

    `sensor` is "rgb" (uint8; grey, or H x W x 3 in RGB order), "thermal" (uint16 centikelvin
    or raw counts) or "depth" (uint16 millimetres, 0 where invalid). `stream` tells apart two
    sensors of one kind.

    With "ecg", `image` is a row of float32 samples at 250 Hz that begins at `t`: (N, 1), or
    (N, 4) with an accelerometer's x, y and z.
    """

    image: Array
    t: float
    sensor: str = "rgb"
    stream: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.image, np.ndarray):
            raise InputError(f"a frame is a numpy array, not {type(self.image).__name__}")
        if self.sensor == "ecg":
            _check_samples(self.image)
        else:
            check_picture(self.sensor, self.image.shape, self.image.dtype)
        if not math.isfinite(self.t):
            raise InputError(f"a frame's time must be a finite number of seconds, not {self.t}")


def moved(frame: Frame, t: float, stream: int | None = None) -> Frame:
    """The same picture at another time, without the cost of checking it again."""
    copy = object.__new__(Frame)
    copy.__dict__.update(frame.__dict__, t=t, stream=frame.stream if stream is None else stream)
    return copy


def ecg_frames(samples: Array, start_s: float = 0.0) -> Iterator[Frame]:
    for at in range(0, len(samples), ECG_FRAME):
        yield Frame(samples[at : at + ECG_FRAME], start_s + at / ECG_HZ, "ecg")


def _check_samples(samples: Array) -> None:
    shaped = samples.shape[1:] in ((1,), (4,)) and 0 < len(samples) <= ECG_HZ
    if not (shaped and samples.dtype == np.float32 and np.isfinite(samples).all()):
        raise InputError(f"an ecg frame is 1 to {ECG_HZ} rows of 1 or 4 finite float32 numbers")


@lru_cache(maxsize=16)  # a sensor's frames are all alike
def check_picture(sensor: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if sensor not in DTYPES:
        raise InputError(f"unknown sensor {sensor!r}; use rgb, thermal or depth")
    if dtype != DTYPES[sensor]:
        raise InputError(f"{sensor} frames must be {DTYPES[sensor].__name__}, not {dtype}")
    if len(shape) != 2 and not (sensor == "rgb" and shape[2:] == (3,)):
        colour = " or (H, W, 3)" if sensor == "rgb" else ""
        raise InputError(f"a {sensor} frame must have the shape (H, W){colour}, not {shape}")
    check_size(shape[1], shape[0])


def check_size(width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(f"a frame of {width}x{height} is over 8K; scale the picture down")
    if min(width, height) < MIN_SIDE:
        raise InputError(
            f"a frame of {width}x{height} is too small; a side needs {MIN_SIDE} pixels"
        )
