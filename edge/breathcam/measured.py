"""What the front end measured in one second. The monitor reads nothing else, so a trace of these
replays as the live run went. None holds a picture."""

from typing import Annotated

import msgspec
import numpy as np

from breathcam.frame import Array

MAX_STREAMS = 4
# Times count back from the end of the second, so that a trace can begin anywhere.
Age = Annotated[float, msgspec.Meta(ge=-1e4, le=1e12)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1.01)]
Number = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]


class Layout(msgspec.Struct, frozen=True):
    """Which series a sensor has, and where they are."""

    sensor: str
    shape: tuple[int, ...]  # of its frames
    part: tuple[Fraction, Fraction, Fraction, Fraction]  # of the frame that is looked at
    # From fractions of the frame to those that zones are given in: an affine map, row by row.
    to_shared: tuple[Number, Number, Number, Number, Number, Number]


class Change(msgspec.Struct, frozen=True, array_like=True):
    """From one step's picture to the next."""

    start_s: Age
    end_s: Age
    series: np.ndarray  # one number for each
    scene: np.ndarray  # of the whole picture: its brightening, and whatever else its stream keeps


class Appearance(msgspec.Struct, frozen=True):
    """The appearance of a sensor's latest picture."""

    edges: np.ndarray  # see features/edges.py
    gains: np.ndarray | None = None  # int8, in percent: how much of a motion each series shows
    responses: np.ndarray | None = None  # of the series to the camera's own motion, now and then


class SensorSecond(msgspec.Struct, frozen=True):
    layout: Layout
    changes: Annotated[list[Change], msgspec.Meta(max_length=32)]
    frames: Annotated[list[tuple[Age, bool]], msgspec.Meta(max_length=4096)]  # and if each differed
    # Seconds since the sensor showed that it works: with nobody followed, and with someone.
    silent_s: tuple[Age, Age]
    look: Appearance | None = None
    noise: Fraction = 0.0  # the share of its pixels that change
    detail: np.ndarray | None = None  # the amount of fine detail in each of 16 tiles


class Measured(msgspec.Struct, frozen=True):
    t: int
    time: Annotated[float, msgspec.Meta(ge=0, le=2**33)]  # by the wall clock
    sensors: Annotated[list[SensorSecond], msgspec.Meta(max_length=MAX_STREAMS)]


def rounded(values: Array) -> Array:
    """To 7 significant bits, which is far under any sensor's noise, and a third of the size."""
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    return ((bits + np.uint32(0x10000)) & np.uint32(0xFFFE0000)).view(np.float32)
