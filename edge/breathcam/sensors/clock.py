"""The one place where frame times are repaired. All that comes after it trusts them.

A live device's timestamps are checked against their arrival (ClockMap). A file, or a program that
pushes frames, has only the timestamps, which may jump or come out of order (Timeline).
"""

import math

from breathcam.frame import Frame

FAULT_S = 5.0  # with no frame, after which a sensor has failed
REORDER_S = 0.5  # a frame this far behind came out of order; further back, the clock was reset
MAX_GAP_S = 3600.0  # further ahead, the clock was set
CREEP = 0.002  # two sound clocks drift apart by less
LATE_S = 0.15
PATIENCE_S = 1.5  # a network that stalls catches up sooner
RESET_S = 2.0
DISTRUST_S = 10.0


class ClockMap:
    """Maps a device's timestamps onto our clock. They are more even than arrival times, so they are
    used while they keep up. The offset is the smallest gap between capture and arrival, since
    delays only add. A clock that runs slow or stops is replaced by arrival times."""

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


class Timeline:
    """Maps the timestamps of all sensors onto seconds since the start, which never go back."""

    def __init__(self, one_clock: bool) -> None:
        """Without `one_clock`, a sensor whose first timestamp is far from the others' gets its own
        offset."""
        self._one_clock, self._now = one_clock, 0.0
        self._offset: float | None = None
        self._sensors: dict[tuple[str, int], _SensorClock] = {}

    def tick(self, t: float) -> float:
        """Time has passed on the first sensor's clock."""
        self._offset = -t if self._offset is None else self._offset
        first = next(iter(self._sensors.values()), None)
        self._now = max(self._now, t + (first.offset if first else self._offset))
        return self._now

    def place(self, frame: Frame) -> float | None:
        """None for a frame that came out of order."""
        if (key := (frame.sensor, frame.stream)) not in self._sensors:
            self._offset = offset = -frame.t if self._offset is None else self._offset
            shared = self._one_clock or abs(frame.t + offset - self._now) < 2 * FAULT_S
            self._sensors[key] = _SensorClock(offset if shared else self._now - frame.t)
        t = self._sensors[key].place(frame.t, self._now)
        self._now = max(self._now, t or 0)
        return t


class _SensorClock:
    def __init__(self, offset: float) -> None:
        self.offset, self._last, self._period = offset, -math.inf, 0.04

    def place(self, t: float, now: float) -> float | None:
        step = t + self.offset - self._last
        if -REORDER_S <= step < 0:
            return None
        if math.isfinite(self._last):
            if not 0 <= step <= MAX_GAP_S:
                self.offset = max(now, self._last) + self._period - t
            elif 0 < step < 1:
                self._period = step
        self._last = t + self.offset
        return self._last
