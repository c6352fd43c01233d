"""Thermal: motion of each cell, and the change of temperature at points that follow the skin."""

import cv2
import numpy as np

from breathcam.features.flow import (
    covariances,
    moments,
    reduced_size,
    sample,
    shrink,
    solve,
)
from breathcam.features.ranks import median, medians
from breathcam.features.series import MOTION, TEMPERATURE, grid_places
from breathcam.frame import Array

PIXELS = 80 * 60
CELL = 5
SPACING = 2  # of the temperature points: a nostril is about 2 pixels wide
WINDOW = 3  # cells, over which the skin is followed
LEVELS_PER_K = 25  # gives a face the contrast of an ordinary picture
RETURN_SHARE = (
    0.02  # each step, a point moves this far back to its start, so that errors do not add up
)


class ThermalCells:
    brightening = 0.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._size = width, height = reduced_size(shape, PIXELS, CELL)
        cells = grid_places(height // CELL, width // CELL, MOTION)
        points = grid_places(height // SPACING, width // SPACING, TEMPERATURE)
        self.places = np.concatenate([cells, cells, points])
        self._home = (points[:, :2] * self._size - 0.5).astype(np.float32)
        self._points = self._home
        self._down, self._across = _windows(height // CELL), _windows(width // CELL).T

    def prepare(self, image: Array) -> Array:
        return image

    def picture(self, total: Array, frames: int) -> Array:
        small = shrink(total, self._size) / frames
        small -= median(small[::3, ::3])
        return cv2.GaussianBlur(small * np.float32(LEVELS_PER_K / 100), (0, 0), 0.8)

    def change(self, before: Array, after: Array) -> Array:
        # A microbolometer drifts as a whole and column by column.
        after = after - medians(after[::2] - before[::2])
        means = moments(before, after, CELL)
        # The window is much wider than a nostril, whose warming would otherwise pass for motion.
        wide = self._down @ means @ self._across
        motion, flow = solve(covariances(np.stack([means, wide], 1)))[:2].swapaxes(0, 1)
        among_cells = (self._points - CELL // 2) / CELL
        moved = self._points + np.array([sample(way, among_cells) for way in flow]).T
        warming = sample(after, moved) - sample(before, self._points)
        self._points = moved + np.float32(RETURN_SHARE) * (self._home - moved)
        return np.concatenate([motion.ravel(), warming / LEVELS_PER_K])


def _windows(side: int) -> Array:
    """As a matrix, the mean over WINDOW cells around each cell along one side."""
    return cv2.blur(np.eye(side, dtype=np.float32), (1, WINDOW), borderType=cv2.BORDER_REFLECT)
