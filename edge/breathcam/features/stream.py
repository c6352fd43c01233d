"""One sensor's frames, averaged over steps of time and turned into cell signals."""

import math
from typing import Protocol

import cv2
import numpy as np

from breathcam.features.series import RECENT, STEP_HZ, Cells, History
from breathcam.frame import Array
from breathcam.sensors.timeline import Changes


class Stream(Protocol):
    """What the monitor needs of a sensor, whichever model reads it."""

    places: Array
    reach: Array  # (N, 2) how far across and down each series sees, from its place
    picture: Array | None

    def push(self, image: Array, t: float) -> None: ...

    def window(self, t: int) -> Cells: ...

    def light(self, t: int) -> Array:
        """How the picture's overall brightness changed in each of the last steps."""


class Measure(Protocol):
    places: Array
    brightening: float  # of the whole picture in the last change, as a share

    def prepare(self, image: Array) -> Array:
        """A frame in a form that can be summed."""

    def picture(self, total: Array, frames: int) -> Array:
        """The small picture of one step, from the sum of its frames."""

    def change(self, before: Array, after: Array) -> Array:
        """One number for each place."""


class CellStream:
    hz = STEP_HZ  # of the pictures that are compared

    def __init__(
        self, measure: Measure, sensor: str, steps: int | None = None, together: bool = False
    ) -> None:
        """`steps` lengthens the history, for reading a whole recording at once. If a change needs
        only its two pictures, a second's can be measured `together`, on warm caches."""
        self._measure, self._batch = measure, self.hz if together else 1
        self._pending: list[tuple[float, float, Array, Array]] = []
        # A thermal sensor repeats its last frame while its shutter is closed. In compressed
        # video a repeat is a real measurement: nothing moved.
        self._changes = None if sensor == "rgb" else Changes()
        self.places = measure.places
        self.reach = np.zeros_like(self.places[:, :2])
        self._history = History(self.places, steps)
        self._light = History(self.places[:1])
        self.picture: Array | None = None
        self._picture_t = -math.inf
        self._total: Array = np.empty(0, np.float32)
        self._step = 0
        self._frames = 0
        self._sum_t = 0.0

    @property
    def history(self) -> History:
        self._measure_pending()
        return self._history

    def push(self, image: Array, t: float) -> None:
        if self._changes and not self._changes.is_new(image):
            return
        self._advance(t)
        image = self._measure.prepare(image)
        if image.shape != self._total.shape:
            self._total = np.zeros(image.shape, np.float32)
            self._frames, self._sum_t, self._picture_t = 0, 0.0, -math.inf
        if self._frames:
            cv2.accumulate(image, self._total)
        else:
            self._total[...] = image
        self._frames += 1
        self._sum_t += t

    def window(self, t: int) -> Cells:
        self._advance(t)
        return self.history.window(t)

    def light(self, t: int) -> Array:
        return self._light.last(t, RECENT)[0][0]

    def _advance(self, t: float) -> None:
        """Finish the step in hand if t lies beyond it."""
        step = math.floor(t * self.hz)
        if step <= self._step:
            return
        self._step = step
        if not self._frames:
            return
        picture = self._measure.picture(self._total, self._frames)
        picture_t = self._sum_t / self._frames
        if self.picture is not None:
            self._pending.append((self._picture_t, picture_t, self.picture, picture))
        self.picture, self._picture_t = picture, picture_t
        self._frames, self._sum_t = 0, 0.0
        if len(self._pending) >= self._batch:
            self._measure_pending()

    def _measure_pending(self) -> None:
        for start_s, end_s, before, after in self._pending:
            self._note(start_s, end_s, self._measure.change(before, after))
        self._pending.clear()

    def _note(self, start_s: float, end_s: float, change: Array) -> None:
        self._history.add(start_s, end_s, change)
        if self._measure.brightening:
            self._light.add(start_s, end_s, np.array([self._measure.brightening]))
