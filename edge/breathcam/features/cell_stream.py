"""One sensor's frames, averaged over steps of time and turned into cell signals."""

import math
from collections import deque
from typing import Protocol

import cv2
import numpy as np

from breathcam.features.edges import is_edge_map, measure_edges
from breathcam.features.liveness import TILES, Changes
from breathcam.features.series import RECENT, STEP_HZ, Cells, History
from breathcam.frame import Array
from breathcam.measured import Appearance, Change, SensorSecond, rounded


class Stream(Protocol):
    """What the monitor needs of a sensor, whichever model reads it."""

    places: Array
    reach: Array  # (N, 2) how far across and down each series sees, from its place

    def push(self, image: Array, t: float) -> None: ...

    def measured(self, t: int) -> tuple[list[Change], Appearance | None]:
        """The changes since the last call, and the picture's appearance."""

    def replay(self, t: int, second: SensorSecond) -> None:
        """Takes a second of a trace in place of frames. Raises ValueError if its sizes do not
        fit."""

    def window(self, t: int) -> Cells: ...

    def light(self, t: int) -> Array:
        """How the picture's overall brightness, and its sharpness, changed in each last step."""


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
    scene_size = 2  # numbers of the whole picture in each change

    def __init__(
        self, measure: Measure, sensor: str, steps: int | None = None, together: bool = False
    ) -> None:
        """`steps` lengthens the history, to read a whole recording at once. With `together`, a
        second's changes are measured in one go, on warm caches. That needs each change to depend
        only on its two pictures."""
        self._measure, self._batch = measure, self.hz if together else 1
        self._pending: list[tuple[float, float, Array, Array]] = []
        # A thermal sensor repeats its last frame while its shutter is closed. In compressed
        # video a repeat is a real measurement: nothing moved.
        self._changes = None if sensor == "rgb" else Changes()
        self.places = measure.places
        self.reach = np.zeros_like(self.places[:, :2])
        self._history = History(self.places, steps)
        self._scene = History(np.empty((self.scene_size, 0)))
        self._sensor, self._unread = sensor, deque[Change](maxlen=2 * self.hz)
        self.picture: Array | None = None
        self._picture_t = -math.inf
        self._total: Array = np.empty(0, np.float32)
        self._shape: tuple[int, ...] = ()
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
        if image.shape[:2] != self._shape:  # the two pictures would differ by more than motion
            self._shape, self._frames, self._sum_t = image.shape[:2], 0, 0.0
            self._picture_t = -math.inf
        self._add(self._measure.prepare(image))
        self._frames += 1
        self._sum_t += t

    def window(self, t: int) -> Cells:
        self._advance(t)
        return self.history.window(t)

    def light(self, t: int) -> Array:
        return self._scene.last(t, RECENT)[0][:2]

    def measured(self, t: int) -> tuple[list[Change], Appearance | None]:
        self._advance(t)
        self._measure_pending()
        changes = [Change(t - c.start_s, t - c.end_s, c.series, c.scene) for c in self._unread]
        self._unread.clear()
        return changes, None if self.picture is None else Appearance(self._edges(self.picture))

    def replay(self, t: int, second: SensorSecond) -> None:
        sizes = {(change.series.shape, change.scene.shape) for change in second.changes}
        look, detail = second.look, second.detail
        if (
            sizes - {((len(self.places),), (self.scene_size,))}
            or (look and not is_edge_map(look.edges))
            or (look and look.gains is not None and look.gains.shape != (len(self.places),))
            or (detail is not None and detail.shape != (TILES, TILES))
        ):
            raise ValueError
        for change in second.changes:
            self._note(Change(t - change.start_s, t - change.end_s, change.series, change.scene))

    def _add(self, image: Array) -> None:
        if self._frames:
            cv2.accumulate(image, self._total)
        else:
            self._total = image.astype(np.float32)

    def _edges(self, picture: Array) -> Array:
        return measure_edges(picture, self._sensor)

    def _advance(self, t: float) -> None:
        """Finishes the current step if t lies beyond it."""
        step = math.floor(t * self.hz)
        if step <= self._step:
            return
        self._step = step
        if not self._frames:
            return
        picture = self._measure.picture(self._total, self._frames)
        picture_t = self._sum_t / self._frames
        if self.picture is not None and math.isfinite(self._picture_t):
            self._pending.append((self._picture_t, picture_t, self.picture, picture))
        self.picture, self._picture_t = picture, picture_t
        self._frames, self._sum_t = 0, 0.0
        if len(self._pending) >= self._batch:
            self._measure_pending()

    def _measure_pending(self) -> None:
        for start_s, end_s, before, after in self._pending:
            series = rounded(self._measure.change(before, after))
            self._unread.append(Change(float(start_s), float(end_s), series, self._scene_change()))
            self._note(self._unread[-1])
        self._pending.clear()

    def _scene_change(self) -> Array:
        return rounded(np.array([self._measure.brightening, 0]))

    def _note(self, change: Change) -> None:
        self._history.add(change.start_s, change.end_s, change.series)
        self._scene.add(change.start_s, change.end_s, change.scene)
