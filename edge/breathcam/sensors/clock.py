"""Maps a device's clock onto ours, and checks it against ours."""

import math

CREEP = 0.002  # two sound clocks drift apart by less
LATE_S = 0.15
PATIENCE_S = 1.5  # a network that stalls catches up sooner
RESET_S = 2.0
DISTRUST_S = 10.0


class ClockMap:
    """Timestamps are more even than arrivals, so they are used while they keep up.

    Delays only ever add, so the smallest gap between capture and arrival is the offset. By that
    alone, a clock that runs fast gives arrival times. One that runs slow or stands falls behind.
    """

    def __init__(self) -> None:
        self._offset = math.inf
        self._last = self._in_time_at = 0.0
        self._distrust_until = -math.inf

    def place(self, captured: float, arrived: float) -> float:
        gap = arrived - captured
        self._offset = min(gap, self._offset + CREEP * (arrived - self._last))
        stalled, self._last = arrived - self._last > PATIENCE_S, arrived
        if gap - self._offset > RESET_S:
            self._offset = gap
        elif gap - self._offset < LATE_S or stalled:
            self._in_time_at = arrived
        if arrived - self._in_time_at > PATIENCE_S:
            self._offset, self._in_time_at = gap, arrived
            self._distrust_until = arrived + DISTRUST_S
        return arrived if self.is_distrusted(arrived) else captured + self._offset

    def is_distrusted(self, now: float) -> bool:
        return now < self._distrust_until
