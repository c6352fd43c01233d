"""A zone's result for one second, and the settings that it is judged by."""

import math
from typing import NamedTuple

from breathcam.monitor.rate import Breaths, Rate
from breathcam.monitor.tracker import Tracking
from breathcam.reading import Breather


class Rules(NamedTuple):
    age: str
    apnea_after: float
    ventilated: bool
    interval_scale: float
    tracker: Tracking


class Finding(NamedTuple):
    """The measured part of a reading."""

    status: str
    reason: str | None
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    rr_breath: float | None = None
    since_breath: float | None = None
    pattern: str | None = None
    waveform: tuple[float, ...] = ()
    breathers: int = 0
    margin: float | None = None
    tracks: tuple[Breather, ...] = ()
    crowded: bool = False

    def with_rate(self, rate: Rate, breaths: Breaths, interval_scale: float) -> "Finding":
        half, last = interval_scale * rate.spread, breaths.last_period_s
        return self._replace(
            rr=round(rate.value, 1),
            rr_low=max(0, math.floor(10 * (rate.value - half))) / 10,
            rr_high=math.ceil(10 * (rate.value + half)) / 10,
            rr_breath=round(60 / last, 1) if last else None,
        )


STARTING = Finding("warming_up", "starting")
NOT_FOUND = Finding("no_signal", "not_found")
NO_FRAMES = Finding("sensor_fault", "no_frames")
SEVERAL = Finding("no_signal", "two_people")
