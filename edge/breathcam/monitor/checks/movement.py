"""The person, or something else, moves too much."""

import numpy as np

from breathcam.features.ranks import quantiles
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.body import Footprint
from breathcam.monitor.view import View

SHAKE = 0.25  # of a series' unit in a step; tuned
SHAKEN_STEPS = 3  # of the last five; measured: a keyframe shakes two
SHAKEN_SERIES = 3  # tuned: one or two are a digit of a clock, or noise
USUAL_SHARE = 0.8  # the quantile of a series that its breaths reach; tuned
MAX_USUAL = 0.4  # of a series' unit in a step: more is never only breathing; tuned
OVER_USUAL = 3  # times; tuned


def check(view: View, within: Array, place: Footprint | None) -> bool:
    """Given the place of a rhythm, only what moves near it counts."""
    series, seen = view.cells.series, view.cells.seen > 0
    latest = np.abs(series[:, -STEP_HZ - 1 :].T, order="C")
    rows = np.flatnonzero((latest > SHAKE).sum(0) >= SHAKEN_STEPS)
    if len(rows) < SHAKEN_SERIES:
        return False
    rows = rows[(place.near(view.cells.places) if place else within)[rows]]
    if len(rows) and seen.any():
        usual = np.minimum(quantiles(np.abs(series[rows][:, seen]).T, USUAL_SHARE), MAX_USUAL)
        rows = rows[(latest[:, rows] > OVER_USUAL * usual).sum(0) >= SHAKEN_STEPS]
    return len(rows) >= SHAKEN_SERIES
