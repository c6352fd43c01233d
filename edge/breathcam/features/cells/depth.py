"""Depth: the change of each cell's mean distance."""

import cv2
import numpy as np

from breathcam.features.flow import reduced_size, shrink
from breathcam.features.series import DISTANCE, grid_places
from breathcam.frame import Array

PIXELS = 80 * 60
CELLS = 16 * 12
UNIT_MM = 20
MAX_CHANGE_MM = 100


class DepthCells:
    brightening = 0.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._size = reduced_size(shape, PIXELS, 1)
        self._grid = reduced_size(shape, CELLS, 1)
        self.places = grid_places(self._grid[1], self._grid[0], DISTANCE)

    def prepare(self, image: Array) -> Array:
        """Distance and validity side by side, so that holes do not pull the mean down."""
        return cv2.merge([image, (image > 0).astype(np.uint16)])

    def picture(self, total: Array, frames: int) -> Array:
        distance, valid = cv2.split(shrink(total, self._size))
        return np.where(valid > 0.2 * frames, distance / np.maximum(valid, 1e-3), 0)

    def change(self, before: Array, after: Array) -> Array:
        usable = (_on_a_surface(before) & _on_a_surface(after)).astype(np.float32)
        change = np.clip(after - before, -MAX_CHANGE_MM, MAX_CHANGE_MM) * usable
        share = np.maximum(shrink(usable, self._grid), 0.25)
        return (shrink(change, self._grid) / share / UNIT_MM).ravel()


def _on_a_surface(depth_mm: Array) -> Array:
    """Valid and not on an edge, where a pixel flips between a body and the wall behind it."""
    valid = depth_mm > 0
    farthest = cv2.dilate(depth_mm, None)
    nearest = cv2.erode(np.where(valid, depth_mm, np.float32(1e6)), None)
    return valid & (farthest - nearest < 50 + 0.06 * depth_mm)
