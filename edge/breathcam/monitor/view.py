"""What all the sensors show at one second."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from breathcam.features.ranks import quantiles
from breathcam.features.series import STEP_HZ, Cells
from breathcam.frame import Array


class Picture(NamedTuple):
    sensor: str
    image: Array  # reduced
    rows: range  # its series, among those of all sensors
    light: Array  # how its overall brightness changed in each of the last steps
    to_shared: Array  # (2, 3) from its own fractions to those that zones are given in


@dataclass(frozen=True)
class View:
    t: int
    cells: Cells
    pictures: tuple[Picture, ...] = ()  # of the sensors that are working

    @cached_property
    def stirred(self) -> Array:
        """The series that a movement, and not a breath, shook in the last second."""
        series = self.cells.series
        # A keyframe shakes two steps, and a movement more.
        latest = np.abs(series[:, -STEP_HZ - 1 :].T, order="C")
        stirred = (latest > 0.25).sum(0) >= 3
        if stirred.any() and self.cells.seen.any():
            earlier = np.abs(series[stirred][:, self.cells.seen > 0])
            usual = np.minimum(quantiles(earlier.T, 0.8), 0.4)
            stirred[stirred] = (latest[:, stirred] > 3 * usual).sum(0) >= 3
        return stirred
