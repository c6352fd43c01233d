"""What all the sensors show at one second."""

from dataclasses import dataclass
from typing import NamedTuple

from breathcam.features.pace import Pace
from breathcam.features.series import STEP_HZ, Cells
from breathcam.frame import Array


class Picture(NamedTuple):
    """What is known of one sensor's picture, without its pixels."""

    sensor: str
    rows: range  # its series, among those of all sensors
    edges: Array  # see features/edges.py
    squares: Array  # where each cell of the edges lies; see areas.py
    to_shared: Array  # (2, 3) from its own fractions to those that zones are given in
    light: Array  # how its overall brightness changed in each of the last steps, as a share
    sharpness: Array  # the same of its contrast at edges
    noise: float = 0.0  # the share of its pixels that change
    detail: Array | None = None  # of a camera: the amount of fine detail in each tile
    gains: Array | None = None  # of a camera: the percentage of a motion that each series shows

    def shared(self, places: Array) -> Array:
        return places[:, :2] @ self.to_shared[:, :2].T + self.to_shared[:, 2]


@dataclass(frozen=True)
class View:
    """`squares` and `families` are the same objects for as long as the series stay the same."""

    t: int
    cells: Cells
    squares: Array  # where each series lies; see areas.py
    families: Array  # the same number for series of one kind, such as horizontal motion
    pictures: tuple[Picture, ...]  # of the sensors that are working
    watched: Array | None  # marks the series outside what is ignored, if anything is
    pace: Pace  # of the fastest sensor

    @property
    def seen_s(self) -> float:
        return float(self.cells.seen.sum()) / STEP_HZ

    def picture_of(self, row: int) -> int | None:
        """The index of the picture that a series belongs to; None if its sensor has died."""
        return next((n for n, picture in enumerate(self.pictures) if row in picture.rows), None)
