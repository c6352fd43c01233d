"""One sensor's frames, averaged over quarter seconds and turned into cell signals."""

import math
from collections.abc import Callable
from typing import Protocol

import cv2
import numpy as np

from breathcam.features.cells import STEP_HZ, History
from breathcam.features.depth import DepthCells
from breathcam.features.rgb import RgbCells
from breathcam.features.thermal import ThermalCells
from breathcam.frame import Array
from breathcam.timeline import Changes


class FrontEnd(Protocol):
    places: Array
    brightening: float  # of the whole picture in the last change, as a share

    def prepare(self, image: Array) -> Array:
        """A frame in a form that can be summed."""

    def picture(self, total: Array, frames: int) -> Array:
        """The small picture of one step, from the sum of its frames."""

    def change(self, before: Array, after: Array) -> Array:
        """One number for each place."""


FRONT_ENDS: dict[str, Callable[[tuple[int, ...]], FrontEnd]] = {
    "rgb": RgbCells,
    "thermal": ThermalCells,
    "depth": DepthCells,
}


class CellStream:
    def __init__(self, sensor: str, shape: tuple[int, ...], steps: int | None = None) -> None:
        """`steps` lengthens the history, for reading a whole recording at once."""
        self._front = FRONT_ENDS[sensor](shape)
        # A thermal sensor repeats its last frame while its shutter is closed. In compressed
        # video a repeat is a real measurement: nothing moved.
        self._changes = None if sensor == "rgb" else Changes()
        places = self._front.places
        self.history = History(places, steps) if steps else History(places)
        self.light = History(places[:1])
        self.picture: Array | None = None
        self._picture_t = -math.inf
        self._total: Array = np.empty(0, np.float32)
        self._step = 0
        self._frames = 0
        self._sum_t = 0.0

    def push(self, image: Array, t: float) -> None:
        if self._changes and not self._changes.is_new(image):
            return
        self.advance(t)
        image = self._front.prepare(image)
        if image.shape != self._total.shape:
            self._total = np.zeros(image.shape, np.float32)
            self._frames, self._sum_t, self._picture_t = 0, 0.0, -math.inf
        cv2.accumulate(image, self._total)
        self._frames += 1
        self._sum_t += t

    def advance(self, t: float) -> None:
        """Finish the step in hand if t lies beyond it."""
        step = math.floor(t * STEP_HZ)
        if step <= self._step:
            return
        self._step = step
        if not self._frames:
            return
        picture = self._front.picture(self._total, self._frames)
        picture_t = self._sum_t / self._frames
        if self.picture is not None:
            self.history.add(self._picture_t, picture_t, self._front.change(self.picture, picture))
            self.light.add(self._picture_t, picture_t, np.array([self._front.brightening]))
        self.picture, self._picture_t = picture, picture_t
        self._total.fill(0)
        self._frames, self._sum_t = 0, 0.0
