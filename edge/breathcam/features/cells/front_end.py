"""The default front end: a shortlist of the cell series of any sensors."""

from breathcam.features.cell_stream import CellStream
from breathcam.features.cells.depth import DepthCells
from breathcam.features.cells.fine import FineStream
from breathcam.features.cells.shortlist import shortlist
from breathcam.features.cells.thermal import ThermalCells
from breathcam.features.front_ends import FrontEnd
from breathcam.features.series import Cells
from breathcam.frame import Array


class CellSet(FrontEnd):
    sensors = ("rgb", "thermal", "depth")
    crops_to_zones = traceable = True

    def open(self, sensor: str, shape: tuple[int, ...]) -> CellStream:
        if sensor == "rgb":
            return FineStream(shape)
        measure = ThermalCells(shape) if sensor == "thermal" else DepthCells(shape)
        return CellStream(measure, sensor, together=True)

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        return shortlist(cells.subset(within))._asdict()
