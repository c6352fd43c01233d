"""The monitor follows the default's cells, while a paper's model reads a stream of its own."""

import numpy as np

from breathcam.features.cell_stream import CellStream
from breathcam.features.series import Cells
from breathcam.frame import Array


class Watched:
    def __init__(self, default: CellStream, own: CellStream) -> None:
        self._default, self.own = default, own
        self.places, self.reach = default.places, default.reach
        self.measured, self.replay, self.light = default.measured, default.replay, default.light
        gaps = (np.abs(own.places[:, axis, None] - self.places[:, axis]) for axis in (0, 1))
        self._nearest = np.add(*gaps).argmin(1)

    def push(self, image: Array, t: float) -> None:
        self._default.push(image, t)
        self.own.push(image, t)

    def window(self, t: int) -> Cells:
        self.own_cells = self.own.window(t)
        return self._default.window(t)

    def own_part(self, within: Array) -> Array:
        """From marks on the default's series to those on the paper's."""
        return within[self._nearest]
