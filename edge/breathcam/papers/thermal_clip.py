"""SlowFast's front end: the thermal clip itself, 80x60 at 4 Hz."""

import numpy as np

from breathcam.features.cell_stream import CellStream
from breathcam.features.cells.thermal import ThermalCells
from breathcam.features.flow import shrink
from breathcam.features.front_ends import FrontEnd
from breathcam.features.ranks import median, medians
from breathcam.features.series import RECENT, TEMPERATURE, Cells, grid_places
from breathcam.frame import Array
from breathcam.papers.watched import Watched

LONG, SHORT = 80, 60


class Pixels:
    brightening = 0.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size = (SHORT, LONG) if shape[0] > shape[1] else (LONG, SHORT)
        self.places = grid_places(self.size[1], self.size[0], TEMPERATURE)

    def prepare(self, image: Array) -> Array:
        return image

    def picture(self, total: Array, frames: int) -> Array:
        kelvin = shrink(total, self.size) / np.float32(100 * frames)
        return kelvin - median(kelvin[::3, ::3])

    def change(self, before: Array, after: Array) -> Array:
        change = after - before  # less the drift of each column
        return (change - medians(change[::2])).ravel()


def as_clip(changes: Array, last: Array) -> Array:
    """Rows, columns and time, in kelvin above the picture's median. It is rebuilt backwards
    from its changes, which leaves out the step of a shutter. A portrait is laid on its side."""
    running = np.cumsum(changes, axis=1).reshape(*last.shape, -1)
    clip = running + (last - running[..., -1])[..., None]
    return clip if last.shape[0] == SHORT else clip.transpose(1, 0, 2)


class ThermalClip(FrontEnd):
    sensors = ("thermal",)

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> Watched:
        default = CellStream(ThermalCells(shape), sensor, together=True)
        self._watched = Watched(default, CellStream(Pixels(shape), sensor))
        return self._watched

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        picture, own = self._watched.own.picture, self._watched.own_cells
        assert picture is not None
        clip = as_clip(own.series[:, -RECENT:] * self._watched.own_part(within)[:, None], picture)
        return {"clip": clip, "seen": own.seen[-RECENT:]}
