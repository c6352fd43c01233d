"""Lets the monitor's checks serve a paper's camera model as they serve the default."""

import numpy as np

from breathcam.features.cells.fine import FineStream
from breathcam.features.series import Cells
from breathcam.features.stream import CellStream
from breathcam.frame import Array


class Watched(FineStream):
    """The monitor sees the default's cells, which know of the lamp and the mount. The model reads
    the paper's `own`."""

    def __init__(self, own: CellStream, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.own = own
        gaps = own.places[:, None, :2] - self.places[:, :2]
        self._nearest = np.abs(gaps).sum(2).argmin(1)

    def push(self, image: Array, t: float) -> None:
        super().push(image, t)
        self.own.push(image, t)

    def window(self, t: int) -> Cells:
        self.own_cells = self.own.window(t)
        return super().window(t)

    def own_part(self, within: Array) -> Array:
        """From a zone's marks on the monitor's series to those on the paper's."""
        return within[self._nearest]
