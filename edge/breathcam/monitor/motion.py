"""What moves in a zone, and whether it is the sleeper."""

import math

import numpy as np

from breathcam.features.ranks import quantile, quantiles
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.region import MARGIN, Roi
from breathcam.monitor.view import View

# A series is shaken by steps that are over this, in its unit, and over so many times its usual
# ones, which are never taken to be over the last.
SHAKE, OVER_USUAL, MAX_USUAL = 0.25, 3, 0.4  # fitted
SHAKEN_STEPS = 3  # of the last five; measured: a keyframe shakes two
SHAKEN_SERIES = 3  # measured: a digit of a clock shakes one or two
HEAVE, HEAVING_SERIES = 1.0, 10  # measured, as a second's mean step: a sigh gave 0.3, a fidget 1.6
SETTLE_S, UNSETTLED_S = 3, 12  # fitted: after a movement, of rest and of doubt
BUSTLE = 0.25  # fitted, of the picture: no new rhythm is believed so near to something that moves
# Fitted log likelihood ratios. A stir outweighs a pause in its fourth second, and a heave at once.
STILL, STIRRING, HEAVING = -6.0, 1.5, 7.0
LIGHT_JUMP = 0.15  # fitted: of the brightness, in a step


class MotionState:
    def __init__(self) -> None:
        self.stirring = self.heaving = False  # at this second, near the sleeper if there is one
        self.touched = False  # it shakes the very series that show their breathing
        self.from_outside = False  # the present movement began away from them
        self.moved_t = self.touched_t = self.displaced_t = self._elsewhere_t = -math.inf
        self._unsettled_until = -math.inf
        self._places: Array = np.empty((0, 2))

    def update(self, view: View, within: Array, roi: Roi | None, changing: bool) -> None:
        """`changing` says that the region's look has just changed, as in a very quick exit."""
        rows = _shaken(view)
        self._places = view.cells.places[rows]
        near = np.sum(roi.near(self._places) if roi else within[rows])
        far = len(rows) - np.sum(roi.near(self._places, 3 * MARGIN, whole=True)) if roi else 0
        if far >= max(SHAKEN_SERIES, near):
            self._elsewhere_t = view.t
        self.stirring = bool(changing or near >= SHAKEN_SERIES)
        self.heaving = bool(self.stirring and roi and _heaves(view, roi))
        own = roi is None or np.isin(rows, roi.extent).sum() >= min(SHAKEN_SERIES, len(roi.extent))
        self.touched = bool(self.heaving or changing or (self.stirring and own))
        self.touched_t = view.t if self.touched else self.touched_t
        if self.stirring:
            began = view.t - self.moved_t > 1
            outside = view.t - self._elsewhere_t <= 1 or light_jumped(view)
            self.from_outside = outside or (self.from_outside and not began)
            self.moved_t = view.t
            doubt_s = RECENT / STEP_HZ if changing and not self.from_outside else UNSETTLED_S
            self._unsettled_until = max(self._unsettled_until, view.t + doubt_s)
        if self.touched and (self.heaving or self.from_outside or changing):
            self.displaced_t = view.t

    def evidence(self, followed: bool) -> float:
        """That the sleeper moves. A passer-by or a knock is not they."""
        if not self.touched or (followed and self.from_outside):
            return STILL
        return HEAVING if self.heaving else STIRRING if followed else STILL

    def is_unsettled(self, t: int) -> bool:
        return t < self._unsettled_until

    def is_near(self, roi: Roi) -> bool:
        return bool(np.sum(roi.near(self._places, BUSTLE)) >= SHAKEN_SERIES)


def light_jumped(view: View) -> bool:
    """An exposure that hunts changes it all the time, and that is no jump."""
    changes = (np.abs(picture.light) for picture in view.pictures)
    return any(
        (latest := one[-STEP_HZ - 1 :].max()) > LIGHT_JUMP and latest > 2 * quantile(one, 0.9)
        for one in changes
    )


def _shaken(view: View) -> Array:
    series, seen = view.cells.series, view.cells.seen > 0
    latest = np.abs(series[:, -STEP_HZ - 1 :].T, order="C")
    rows = np.flatnonzero((latest > SHAKE).sum(0) >= SHAKEN_STEPS)
    if len(rows) < SHAKEN_SERIES or not seen.any():
        return rows
    usual = np.minimum(quantiles(np.abs(series[rows][:, seen]).T, 0.8), MAX_USUAL)
    return rows[(latest[:, rows] > OVER_USUAL * usual).sum(0) >= SHAKEN_STEPS]


def _heaves(view: View, roi: Roi) -> bool:
    """Whether they move so much that no breath could show."""
    latest = view.cells.series[roi.near(view.cells.places), -STEP_HZ:]
    return bool(np.sum(np.abs(latest).mean(1) > HEAVE) >= HEAVING_SERIES)
