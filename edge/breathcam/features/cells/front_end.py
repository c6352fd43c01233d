"""The default front end: a shortlist of the cell series of any sensors."""

from collections.abc import Callable

from breathcam.features.cells.depth import DepthCells
from breathcam.features.cells.rgb import RgbCells
from breathcam.features.cells.shortlist import Choice, choose, shortlist
from breathcam.features.cells.thermal import ThermalCells
from breathcam.features.front_ends import Aids, FrontEnd
from breathcam.features.series import Cells
from breathcam.features.stream import CellStream, Measure
from breathcam.frame import Array

MEASURES: dict[str, Callable[[tuple[int, ...]], Measure]] = {
    "rgb": RgbCells,
    "thermal": ThermalCells,
    "depth": DepthCells,
}
# Ranking a thermal picture's series costs more than the forward pass, and a minute's best series
# hardly change in a second. So a large set keeps its choice for a while.
MANY_SERIES = 1000
CHOICE_S = 4


def cell_stream(sensor: str, shape: tuple[int, ...], steps: int | None = None) -> CellStream:
    return CellStream(MEASURES[sensor](shape), sensor, steps)


class CellSet(FrontEnd):
    sensors = tuple(MEASURES)

    def __init__(self, aids: Aids) -> None:
        super().__init__(aids)
        self._choices: dict[bytes, Choice] = {}  # by zone
        self._chosen_t = 0

    def open(self, sensor: str, shape: tuple[int, ...]) -> CellStream:
        return cell_stream(sensor, shape)

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        cells, zone = cells.subset(within), within.tobytes()
        if self.in_doubt or not 0 <= t - self._chosen_t < CHOICE_S:
            self._choices, self._chosen_t = {}, t
        if zone not in self._choices or len(cells.places) < MANY_SERIES:
            self._choices[zone] = choose(cells)
        return shortlist(cells, self._choices[zone])._asdict()


front_end = CellSet
