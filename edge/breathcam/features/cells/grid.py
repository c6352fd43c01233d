"""A grid of cells, and blocks of them: cells find a small chest, and blocks a faint, wide one."""

import numpy as np

from breathcam.features.series import MOTION, grid_places
from breathcam.frame import Array

BLOCK = 3  # cells to a side


class Grid:
    def __init__(self, rows: int, columns: int) -> None:
        self.shape = rows, columns
        self._down, self._across = _means(rows), _means(columns).T
        shapes = self.shape, (len(self._down), self._across.shape[1])
        places = [grid_places(down, across, MOTION) for down, across in shapes]
        reach = [np.full((len(some), 2), 0.5) / shape[::-1] for some, shape in zip(places, shapes)]
        # Of the motion across, and then of the motion down.
        self.places = np.concatenate(2 * places)
        self.reach = np.concatenate(2 * reach)  # half the width and height of each

    def with_blocks(self, cells: Array) -> Array:
        """From (K, rows, columns) to (K, cells and then blocks)."""
        parts = cells, self._down @ cells @ self._across
        return np.concatenate([part.reshape(len(cells), -1) for part in parts], 1)


def _means(side: int) -> Array:
    """As a matrix, the mean over each block along one side."""
    blocks = max(1, round(side / BLOCK))
    member = (2 * np.arange(side) + 1) * blocks // (2 * side) == np.arange(blocks)[:, None]
    return (member / member.sum(1, keepdims=True)).astype(np.float32)
