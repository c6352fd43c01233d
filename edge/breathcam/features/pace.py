"""How often a sensor has shown something, and whether that is often enough for a rate."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from breathcam.features.ranks import median
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array

WINDOW_S = RECENT / STEP_HZ  # over which a rate is taken
AT_ONCE_S = 0.05  # frames closer than this show one moment
# Gaps between frames to average. The longest is left out, as it may be a shutter or a lost packet.
RUN = 8
ENOUGH_HZ = 4.0  # no breathing is too fast for it
FASTEST = 90  # the most breaths a minute that the model reads
FRAMES_PER_BREATH = 2.5  # with fewer, a chest that moves can look still


class Pace(NamedTuple):
    hz: float = math.inf  # the lowest frame rate in the window
    now_hz: float = math.inf  # the recent frame rate
    bunched: bool = False  # frames arrive in bursts
    changes_t: tuple[float, ...] = ()  # when the picture differed from the last
    last_hz: float = math.inf  # over the last two gaps alone

    def fault(self, t: int, rate: float = 0, breathing: Array | None = None) -> str | None:
        """The reason for no rate, if a faster breather would alias to this rate. During the steps
        of `breathing`, repeated frames are not counted."""
        pace_hz = self.hz
        if breathing is not None:
            changes_t = np.array(self.changes_t)
            steps = ((changes_t[1:] + changes_t[:-1]) / 2 - t) * STEP_HZ + RECENT
            moving = breathing[steps.astype(int).clip(0, RECENT - 1)]
            pace_hz = min(pace_hz, median(paces_hz(np.diff(changes_t)[moving])))
        if 60 * pace_hz - rate > FASTEST:
            return None
        # Wrong timestamps are replaced by arrival times, so they matter only in bursts of frames.
        return "bad_clock" if self.bunched else "low_frame_rate"

    def hides(self, rate: float) -> bool:
        """Whether the latest frames are too far apart to show this rate's breaths."""
        return 60 * min(self.now_hz, self.last_hz) < FRAMES_PER_BREATH * rate


class PaceWatch:
    def __init__(self) -> None:
        self._moments: deque[float] = deque()
        self._frames: deque[int] = deque()  # in each moment
        self._changes: deque[float] = deque()

    def note(self, t: float, changed: bool) -> None:
        if self._moments and t - self._moments[-1] < AT_ONCE_S:
            self._frames[-1] += 1
        else:
            self._moments.append(t)
            self._frames.append(1)
        if changed and not (self._changes and t - self._changes[-1] < AT_ONCE_S):
            self._changes.append(t)

    def at(self, t: float) -> Pace:
        while len(self._moments) > RUN and self._moments[0] < t - WINDOW_S:
            self._moments.popleft()
            self._frames.popleft()
        while self._changes and self._changes[0] < t - WINDOW_S:
            self._changes.popleft()
        gaps_s = np.diff(self._moments)
        paces = paces_hz(gaps_s)
        last_hz = 1 / float(gaps_s[-2:].min()) if len(gaps_s) > 1 else math.inf
        usual = Pace(changes_t=tuple(self._changes), last_hz=last_hz)
        if paces.min() >= ENOUGH_HZ:
            return usual
        slowest = int(paces.argmin())
        bunched = sum(list(self._frames)[slowest : slowest + RUN]) >= 2 * RUN
        return usual._replace(hz=float(paces[slowest]), now_hz=float(paces[-1]), bunched=bunched)


def paces_hz(gaps_s: Array) -> Array:
    """The frame rate over each run of gaps."""
    if len(gaps_s) < 2 or gaps_s.max() * ENOUGH_HZ <= 1:
        return np.array([math.inf])
    runs = np.lib.stride_tricks.sliding_window_view(gaps_s, min(RUN, len(gaps_s)))
    return (runs.shape[1] - 1) / (runs.sum(1) - runs.max(1))
