"""The default front end: a shortlist of the cell series of any sensors."""

from collections.abc import Callable

from breathcam.features.cells import Cells
from breathcam.features.depth import DepthCells
from breathcam.features.front_ends import FrontEnd
from breathcam.features.rgb import RgbCells
from breathcam.features.shortlist import shortlist
from breathcam.features.stream import CellStream, Measure
from breathcam.features.thermal import ThermalCells
from breathcam.frame import Array

MEASURES: dict[str, Callable[[tuple[int, ...]], Measure]] = {
    "rgb": RgbCells,
    "thermal": ThermalCells,
    "depth": DepthCells,
}


def cell_stream(sensor: str, shape: tuple[int, ...], steps: int | None = None) -> CellStream:
    return CellStream(MEASURES[sensor](shape), sensor, steps)


class CellSet(FrontEnd):
    sensors = tuple(MEASURES)

    def open(self, sensor: str, shape: tuple[int, ...]) -> CellStream:
        return cell_stream(sensor, shape)

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        return shortlist(cells.subset(within))._asdict()


front_end = CellSet
