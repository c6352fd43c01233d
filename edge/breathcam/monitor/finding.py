"""What is said of a zone at one second."""

import math
from typing import NamedTuple

from breathcam.monitor.rate import Breaths, Rate

SEARCH_S = 20  # measured: by then made clips from 6 a minute up have a rate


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

    def with_rate(self, rate: Rate, breaths: Breaths, interval_scale: float) -> "Finding":
        margin, last = interval_scale * rate.spread, breaths.last_period_s
        return self._replace(
            rr=round(rate.value, 1),
            rr_low=max(0, math.floor(10 * (rate.value - margin))) / 10,
            rr_high=math.ceil(10 * (rate.value + margin)) / 10,
            rr_breath=round(60 / last, 1) if last else None,
        )


STARTING = Finding("warming_up", "starting")
NOT_FOUND = Finding("no_signal", "not_found")
NO_FRAMES = Finding("sensor_fault", "no_frames")
