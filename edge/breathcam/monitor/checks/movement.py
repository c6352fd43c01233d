"""The person, or something else, moves too much."""

import numpy as np

from breathcam.features.ranks import quantiles
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.body import MARGIN, Footprint
from breathcam.monitor.view import View

SHAKE = 0.25  # of a series' unit in a step; tuned
SHAKEN_STEPS = 3  # of the last five; measured: a keyframe shakes two
SHAKEN_SERIES = 3  # tuned: one or two are a digit of a clock, or noise
USUAL_SHARE = 0.8  # the quantile of a series that its breaths reach; tuned
MAX_USUAL = 0.4  # of a series' unit in a step: more is never only breathing; tuned
OVER_USUAL = 3  # times; tuned
HEAVE = 1.0  # of a series' unit in a step, over a second. Measured: a sigh gave 0.3, a fidget 1.6
HEAVING_SERIES = 10


def check(view: View, within: Array, place: Footprint | None, reach: float = MARGIN) -> bool:
    """Given the place of a rhythm, only what moves near it counts."""
    series, seen = view.cells.series, view.cells.seen > 0
    latest = np.abs(series[:, -STEP_HZ - 1 :].T, order="C")
    rows = np.flatnonzero((latest > SHAKE).sum(0) >= SHAKEN_STEPS)
    if len(rows) < SHAKEN_SERIES:
        return False
    rows = rows[(place.near(view.cells.places, reach) if place else within)[rows]]
    if len(rows) and seen.any():
        usual = np.minimum(quantiles(np.abs(series[rows][:, seen]).T, USUAL_SHARE), MAX_USUAL)
        rows = rows[(latest[:, rows] > OVER_USUAL * usual).sum(0) >= SHAKEN_STEPS]
    return len(rows) >= SHAKEN_SERIES


def is_heavy(view: View, place: Footprint) -> bool:
    """Whether the body moves so much that no breath could show, whatever the model still reads
    in the rest of its window."""
    latest = view.cells.series[place.near(view.cells.places), -STEP_HZ:]
    return bool(np.sum(np.abs(latest).mean(1) > HEAVE) >= HEAVING_SERIES)
