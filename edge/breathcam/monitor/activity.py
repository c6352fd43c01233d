"""What moves in the picture at this second, whoever moves it."""

from typing import NamedTuple

import numpy as np

from breathcam.features.edges import compare_edges
from breathcam.features.series import STEP_HZ
from breathcam.features.view import View
from breathcam.frame import Array

LARGE_MOTION = 0.15  # of a series' unit in a step: more than most breaths
RISE, FALL = 1.06, 0.95  # factors by which each series' running median moves in a second
CHANGE_S = 10


class Activity(NamedTuple):
    level: Array  # each series' mean change in this second
    shaken: Array  # marks the series that moved far more than they usually do
    changes: list[Array]  # for each picture: how much each cell's edges changed in this second
    restless: list[Array]  # the same, on average over the last seconds


class ActivityMeter:
    def __init__(self) -> None:
        self._usual: Array = np.empty(0)
        self._before: dict[range, tuple[Array, Array]] = {}  # each picture's edges and mean change

    def update(self, view: View) -> Activity:
        latest = np.abs(view.cells.series[:, -STEP_HZ - 1 :].T, order="C")
        level = latest[:-1].mean(0)  # the newest step is not complete
        usual = self._usual if len(self._usual) == len(level) else level + 0.02
        self._usual = usual * np.where(level > usual, RISE, FALL) + 1e-4
        # A keyframe disturbs two steps, and a moving body more than that.
        shaken = (latest > np.maximum(LARGE_MOTION, 3 * self._usual)).sum(0) >= 3
        changes = []
        for picture in view.pictures:
            edges, mean = self._before.get(picture.rows, (picture.edges, None))
            distance = compare_edges(edges, picture.edges, picture.sensor).distance.ravel()
            change = (
                np.fmax(distance, 0) if edges.shape == picture.edges.shape else 0 * picture.squares
            )
            same = mean is not None and len(mean) == len(change)
            mean = mean + (change - mean) / CHANGE_S if same else change
            self._before[picture.rows] = picture.edges, mean
            changes.append(change)
        return Activity(level, shaken, changes, [self._before[p.rows][1] for p in view.pictures])
