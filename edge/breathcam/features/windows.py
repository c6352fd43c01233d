"""Each second's measurements, live or from a trace, to one view of the last minute."""

import math
from dataclasses import replace

import numpy as np

from breathcam.errors import InputError
from breathcam.features.areas import squares
from breathcam.features.boxes import Box, outside
from breathcam.features.front_ends import FrontEnd
from breathcam.features.pace import PaceWatch
from breathcam.features.series import Cells, grid_places, join
from breathcam.features.view import Picture, View
from breathcam.frame import DTYPES, Array
from breathcam.measured import MAX_STREAMS, Layout, SensorSecond
from breathcam.sensors.clock import FAULT_S

FAMILIES = 8  # more than any sensor has


def crop(image: Array, part: Box) -> Array:
    (x, y, width, height), (rows, columns) = part, image.shape[:2]
    top, left = int(y * rows), int(x * columns)
    return image[top : top + math.ceil(height * rows), left : left + math.ceil(width * columns)]


class SensorWindow:
    """One sensor's series, and their place in the shared picture."""

    def __init__(self, front: FrontEnd, layout: Layout) -> None:
        self.layout, self.pace, self.sways = layout, PaceWatch(), False
        self.shape = crop(np.broadcast_to(0, layout.shape), layout.part).shape
        self.stream = front.open(layout.sensor, self.shape)
        x, y, width, height = layout.part
        part = np.array([[width, 0, x], [0, height, y], [0, 0, 1]])
        self.to_shared = np.reshape(layout.to_shared, (2, 3)) @ part
        self.places = self.stream.places.copy()
        self.places[:, :2] = self._shared(self.places)
        self._squares = np.empty(0, np.intp)  # of the cells of its edges
        self.reach = self.stream.reach @ np.abs(self.to_shared[:, :2].T)

    def cells(self, t: int, second: SensorSecond) -> Cells:
        for age_s, changed in second.frames:
            self.pace.note(t - age_s, changed)
        cells = self.stream.window(t)
        self.sways = cells.mount is not None
        return replace(cells, places=self.places)

    def picture(self, t: int, second: SensorSecond, rows: range) -> Picture:
        assert second.look
        light, sharpness = self.stream.light(t)
        edges = second.look.edges
        if len(self._squares) != edges[0].size:
            self._squares = squares(self._shared(grid_places(edges.shape[1], edges.shape[2], 0)))
        return Picture(
            self.layout.sensor, rows, edges, self._squares, self.to_shared,
            light, sharpness, second.noise, second.detail, second.look.gains,
        )  # fmt: skip

    def _shared(self, places: Array) -> Array:
        return places[:, :2] @ self.to_shared[:, :2].T + self.to_shared[:, 2]


class Windows:
    def __init__(self, front: FrontEnd, ignored: list[Box]) -> None:
        self._front, self._ignored = front, ignored
        self._windows: list[SensorWindow] = []
        self._squares = self._families = np.empty(0, np.intp)

    def open(self, number: int, layout: Layout) -> SensorWindow:
        self._windows[number : number + 1] = [SensorWindow(self._front, layout)]
        self._index()
        return self._windows[number]

    def _index(self) -> None:
        """A family's series run from the top of the picture to its bottom. Its number does not
        depend on which sensor gave its first frame first."""
        families, sensors = [], list[str]()
        for window in self._windows:
            sensors.append(sensor := window.layout.sensor)
            first = [*DTYPES, "ecg"].index(sensor) + MAX_STREAMS * (sensors.count(sensor) - 1)
            starts = np.diff(window.stream.places[:, 1], prepend=0) < 0
            families.append(FAMILIES * first + starts.cumsum())
        self._families = np.concatenate(families)
        self._squares = squares(np.concatenate([window.places for window in self._windows]))

    def replay(self, t: int, sensors: list[SensorSecond]) -> None:
        """Put a trace's second where the frames would have put it."""
        if 0 < len(sensors) < len(self._windows):
            del self._windows[len(sensors) :]
            self._index()
        try:
            for number, second in enumerate(sensors):
                if [window.layout for window in self._windows[number:][:1]] != [second.layout]:
                    self.open(number, second.layout)
                self._windows[number].stream.replay(t, second)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"the trace is damaged at {t} s; its numbers do not fit") from error

    def view(self, t: int, sensors: list[SensorSecond], following: bool) -> View | None:
        """None when no sensor works."""
        parts, pictures, paces, first = [], [], [], 0
        for window, second in zip(self._windows, sensors):
            cells, rows = window.cells(t, second), range(first, first + len(window.places))
            pace = window.pace.at(t)
            if second.silent_s[following] >= FAULT_S:  # its last breaths must not pass for a pause
                cells = replace(cells, series=0 * cells.series)
            else:
                paces.append(pace)
                pictures += [window.picture(t, second, rows)] if second.look else []
            parts.append(cells)
            first = rows.stop
        if not paces:
            return None
        cells, watched = join(parts), None
        if self._ignored:
            reach = np.concatenate([window.reach for window in self._windows])
            watched = outside(self._ignored, cells.places, reach)
            cells = replace(cells, series=cells.series * watched[:, None])
        pace = max(paces, key=lambda pace: (pace.hz, len(pace.changes_t)))
        return View(t, cells, self._squares, self._families, tuple(pictures), watched, pace)
