"""What is said of a zone at one second."""

import math
from typing import NamedTuple

from breathcam.monitor.breaths import Breaths, Rate
from breathcam.monitor.checks import low_frame_rate, starting
from breathcam.monitor.states import State
from breathcam.monitor.view import View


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


def before_the_model(view: View) -> Finding:
    """With frames too far apart to compare, the model would never be asked."""
    if not low_frame_rate.is_hopeless(view):
        return STARTING
    return Finding("no_signal", "bad_clock" if view.pace.bunched else "low_frame_rate")


def in_state(state: State, view: View, measured: bool, reason: str | None) -> Finding:
    """`reason` is that of the check that failed, if one did."""
    if state.status:
        return Finding(state.status, state.reason)
    if measured:
        return Finding("ok", None)
    if state is State.SEARCHING and starting.check(view, searching=True):
        return STARTING if reason in (None, "not_found") else STARTING._replace(reason=reason)
    # A rhythm that passes every check has only not yet held for long enough.
    return Finding("no_signal", reason or ("starting" if state is State.FOLLOWING else "not_found"))
