"""Colour and night vision in cells small enough for an infant's chest."""

from dataclasses import replace

import cv2
import numpy as np

from breathcam.features.cell_stream import CellStream
from breathcam.features.cells.bands import find_bands, find_sweep
from breathcam.features.cells.grid import Grid
from breathcam.features.cells.mount import MODES, Mount, steady
from breathcam.features.cells.rgb import PIXELS
from breathcam.features.flow import (
    add_frame,
    blur,
    cell_means,
    covariances,
    moments,
    shading,
    shrink,
    solve,
)
from breathcam.features.ranks import median, medians, quantile
from breathcam.features.series import RECENT, STEPS, Cells, gather
from breathcam.frame import Array
from breathcam.measured import Appearance, Change, SensorSecond, rounded

MAX_PIXELS = 480 * 270
CELLS = 700
MIN_CELL = 6  # pixels
LOOK_S = 4  # between checks for a lamp or a swaying mount, while there is none
# A neighbour's weight, for a deviation of 0.6 pixels. More wipes out the weave of a blanket, which
# is what shows its motion.
BLUR = 0.16638
# Measured, as a share of a cell's brightness in a step: leaves, a curtain and a lamp gave over
# 0.002, and real cots 0.001.
SHADOW, SHADOW_STEPS = 0.0016, 24


class FineCells:
    brightening = 0.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        (height, width), self.factor = shape[:2], 1
        while width * height > MAX_PIXELS and min(width, height) >= 4 * MIN_CELL:
            width, height, self.factor = width // 2, height // 2, 2 * self.factor
        cell = min(max(MIN_CELL, round((width * height / CELLS) ** 0.5)), height // 2, width // 2)
        rows, columns = height // cell, width // cell
        top, left = height % cell // 2, width % cell // 2
        self._size, self._cell, self.reduced = (shape[1], shape[0]), cell, (height, width)
        self._whole_cells = slice(top, top + rows * cell), slice(left, left + columns * cell)
        self._unit = np.float32((PIXELS / (width * height)) ** 0.5)
        self.grid = Grid(rows, columns)
        self.places, self.mount = self.grid.places, Mount(self.grid)
        self._levels: tuple[Array, Array] = np.empty(0), np.empty(0)  # a picture, and its cells
        self._shades: tuple[Array, Array] = self._levels  # a picture, and its shading
        self._brightened, self._lasting = np.zeros((2, rows, columns), np.float32)
        self._calm_steps = (
            STEPS - SHADOW_STEPS // 2
        )  # since shadows last moved; it starts near the limit
        self._contrast: Array | None = None
        self.sharpening = 0.0  # of the whole picture in the last change, as a share
        self.sway = np.zeros(MODES, np.float32)
        self.lines = np.zeros(rows + columns, np.float32)  # how each row and column brightened

    def prepare(self, image: Array) -> Array:
        if image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        return image if image.shape[::-1] == self._size else shrink(image, self._size)

    def picture(self, total: Array, frames: int) -> Array:
        return blur(total[self._whole_cells], BLUR, 1 / (frames * self.factor**2))

    def change(self, before: Array, after: Array) -> Array:
        old = self._levels[1] if self._levels[0] is before else self._level(before)
        self._levels = _, level = after, self._level(after)
        gains = level / old
        gain = median(gains)
        self.brightening = gain - 1
        self.lines = np.concatenate([medians(gains.T), medians(gains)]) - gain
        # A smooth field of gains takes out moving shadows, but also the motion of smooth cloth.
        if self._shadows_move(gains - gain):
            before, gain = before / self._shading(before) * self._shading(after), 1.0
        cells = covariances(moments(before, after, self._cell, gain))
        contrast = (cells[0] + cells[2] + 0.1) / level**2
        self.sharpening = 0 if self._contrast is None else median(contrast / self._contrast) - 1
        self._contrast = contrast
        solved = solve(self.grid.with_blocks(cells))
        motion = solved[:2].ravel() * self._unit
        self.sway = self.mount.fit(motion, solved[2:])
        return motion

    def _level(self, picture: Array) -> Array:
        return cell_means(picture, self._cell) + 1

    def _shading(self, picture: Array) -> Array:
        if self._shades[0] is not picture:
            self._shades = picture, shading(picture, 3 * self._cell // 4)
        return self._shades[1]

    def _shadows_move(self, brightening: Array) -> bool:
        """Whether a tenth of the cells keep brightening or darkening, now or recently. Noise
        differs from that, since it reverses at each step."""
        self._lasting += (brightening * self._brightened - self._lasting) / SHADOW_STEPS
        moving = quantile(self._lasting, 0.9) > SHADOW**2
        self._brightened, self._calm_steps = brightening, 0 if moving else self._calm_steps + 1
        return self._calm_steps < STEPS


class FineStream(CellStream):
    """Also keeps the history of the light and of the camera's own motion."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._cells = FineCells(shape)
        self.scene_size = 2 + MODES + len(self._cells.lines)
        super().__init__(self._cells, "rgb", together=True)
        self.reach = self._cells.grid.reach
        self._sways = False
        self._bands: Array | None = None
        self._responses: Array | None = None

    def measured(self, t: int) -> tuple[list[Change], Appearance | None]:
        changes, look = super().measured(t)
        responses = self._cells.mount.responses
        due = None if t % LOOK_S else rounded(responses)
        self._responses = self._responses if due is None else due
        half = len(self.places) // 2
        gains = np.concatenate([responses[0, :half], responses[1, half:]])
        return changes, Appearance(look.edges, (100 * gains).astype(np.int8), due) if look else None

    def replay(self, t: int, second: SensorSecond) -> None:
        super().replay(t, second)
        if second.look and second.look.responses is not None:
            self._responses = second.look.responses.reshape(MODES, len(self.places))

    def window(self, t: int) -> Cells:
        cells = super().window(t)
        scene = self._scene.last(t, STEPS)[0]
        sharpening = scene[1]
        columns = 2 + MODES + self._cells.grid.shape[0]
        mount, lines = scene[2 : 2 + MODES], (scene[2 + MODES : columns], scene[columns:])
        due = t % LOOK_S == 0 or cells.seen.sum() < RECENT / 2  # a first rate may come now
        if due or self._sways:
            responses = self._cells.mount.responses if self._responses is None else self._responses
            steadied = steady(cells.series, mount, responses, float(cells.seen.sum()), self._sways)
            self._sways = steadied is not None
            if steadied is not None:
                cells = replace(gather(steadied, cells.places, cells.seen), mount=mount)
        if due or self._bands is not None:
            found = [find_sweep(sharpening, cells.seen)]
            found += [find_bands(one_way, cells.seen) for one_way in lines]
            self._bands = next((bands for bands in found if bands is not None), None)
        return replace(cells, bands=self._bands)

    def _add(self, image: Array) -> None:
        if not self._frames:
            self._total = np.zeros(self._cells.reduced, np.float32)
        add_frame(self._total, image, self._cells.factor)

    def _scene_change(self) -> Array:
        own = self._cells
        return rounded(np.concatenate([[own.brightening, own.sharpening], own.sway, own.lines]))
