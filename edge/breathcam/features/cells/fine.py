"""Colour and night vision in cells small enough for an infant's chest."""

from dataclasses import replace

import cv2
import numpy as np

from breathcam.features.cells.bands import find_bands
from breathcam.features.cells.grid import Grid
from breathcam.features.cells.mount import Mount
from breathcam.features.cells.rgb import HALVE_ABOVE, PIXELS
from breathcam.features.flow import (
    cell_means,
    covariances,
    halve,
    lucas_kanade,
    moments,
    responses,
    shrink,
)
from breathcam.features.ranks import median, medians
from breathcam.features.series import STEPS, Cells, History, gather
from breathcam.features.stream import CellStream
from breathcam.frame import Array

MAX_PIXELS = 480 * 270
CELLS = 700
MIN_CELL = 6  # pixels
LOOK_S = 4  # between looks for a lamp or a swaying mount, while there is none
BLUR = 0.6  # pixels. More wipes out the weave of a blanket, which is what shows its motion


class FineCells:
    brightening = 0.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        height, width = shape[:2]
        while width * height > MAX_PIXELS:  # by halves, which are many times faster
            width, height = max(width // 2, 2 * MIN_CELL), max(height // 2, 2 * MIN_CELL)
        cell = min(max(MIN_CELL, round((width * height / CELLS) ** 0.5)), height // 2, width // 2)
        rows, columns = height // cell, width // cell
        top, left = height % cell // 2, width % cell // 2
        self._size, self._cell = (width, height), cell
        self._whole_cells = slice(top, top + rows * cell), slice(left, left + columns * cell)
        self._unit = np.float32((PIXELS / (width * height)) ** 0.5)
        self.grid = Grid(rows, columns)
        self.places, self.mount = self.grid.places, Mount(self.grid)
        self._levels: tuple[Array, Array] = np.empty(0), np.empty(0)  # a picture, and its cells
        self.sway = np.zeros(3, np.float32)
        self.lines = np.zeros(rows + columns, np.float32)  # how each row and column brightened

    def prepare(self, image: Array) -> Array:
        if image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        return halve(image, HALVE_ABOVE)

    def picture(self, total: Array, frames: int) -> Array:
        small = shrink(total, self._size)[self._whole_cells]
        return cv2.GaussianBlur(small / np.float32(frames), (3, 3), BLUR)

    def change(self, before: Array, after: Array) -> Array:
        old = self._levels[1] if self._levels[0] is before else self._level(before)
        self._levels = after, self._level(after)
        gains = self._levels[1] / old
        gain = median(gains)
        self.brightening = gain - 1
        self.lines = np.concatenate([medians(gains.T), medians(gains)]) - gain
        cells = covariances(moments(before * gain, after, self._cell))
        spread = self.grid.with_blocks(cells)
        motion = lucas_kanade(spread).ravel() * self._unit
        self.sway = self.mount.fit(motion, *responses(spread))
        return motion

    def _level(self, picture: Array) -> Array:
        return cell_means(picture[None], self._cell)[0] + 1


class FineStream(CellStream):
    """Also keeps what the light and the mount did."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._cells = FineCells(shape)
        super().__init__(self._cells, "rgb", together=True)
        self.reach = self._cells.grid.reach
        self._sways = False
        self._bands: Array | None = None
        self._scene = History(np.empty((3 + len(self._cells.lines), 0)))

    def window(self, t: int) -> Cells:
        cells = super().window(t)
        mount, *lines = np.split(self._scene.last(t, STEPS)[0], [3, 3 + self._cells.grid.shape[0]])
        due = t % LOOK_S == 0
        if due or self._sways:
            steadied = self._cells.mount.steadied(cells.series, mount, float(cells.seen.sum()))
            self._sways = steadied is not None
            if steadied is not None:
                cells = replace(gather(steadied, cells.places, cells.seen), mount=mount)
        if due or self._bands is not None:
            found = (find_bands(one_way, cells.seen) for one_way in lines)
            self._bands = next((bands for bands in found if bands is not None), None)
        return replace(cells, bands=self._bands)

    def _note(self, start_s: float, end_s: float, change: Array) -> None:
        super()._note(start_s, end_s, change)
        self._scene.add(start_s, end_s, np.concatenate([self._cells.sway, self._cells.lines]))
