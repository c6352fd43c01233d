"""What all the sensors show at one second."""

from dataclasses import dataclass
from typing import NamedTuple

from breathcam.features.series import STEP_HZ, Cells
from breathcam.frame import Array
from breathcam.monitor.pace import Pace

STEADY = Pace()


class Picture(NamedTuple):
    """What is known of one sensor's picture. It holds none."""

    sensor: str
    rows: range  # its series, among those of all sensors
    edges: Array  # see features/edges.py
    to_shared: Array  # (2, 3) from its own fractions to those that zones are given in
    light: Array  # how its overall brightness changed in each of the last steps, as a share
    sharpness: Array  # the same of its contrast at edges
    noise: float = 0.0  # the share of its pixels that change
    detail: Array | None = None  # of a camera: how much there is that is fine, in each tile
    gains: Array | None = None  # of a camera: the percentage of a motion that each series shows

    def shared(self, places: Array) -> Array:
        return places[:, :2] @ self.to_shared[:, :2].T + self.to_shared[:, 2]


@dataclass(frozen=True)
class View:
    t: int
    cells: Cells
    pictures: tuple[Picture, ...] = ()  # of the sensors that are working
    watched: Array | None = None  # marks the series outside what is ignored, if anything is
    pace: Pace = STEADY  # of the fastest sensor
    handovers_t: tuple[int, ...] = ()  # when one of several sensors lost or regained its sight

    @property
    def seen_s(self) -> float:
        return float(self.cells.seen.sum()) / STEP_HZ
