"""Locks a camera's exposure, whose hunting looks like breathing, and meters again at dusk."""

from collections.abc import Callable

from breathcam.frame import Frame

METER_S = 2.0
HOLD_S = 20.0  # at least, so that metering can never become a rhythm of its own
DRIFT = 1.6


def level(frame: Frame) -> float:
    return float(frame.image[::16, ::16].mean()) + 4  # never near 0, as it is divided by


class ExposureLock:
    def __init__(self, set_automatic: Callable[[bool], object]) -> None:
        self._set_automatic = set_automatic
        self._since: float | None = None
        self._locked_level: float | None = None
        set_automatic(True)  # a camera may still be locked from the last run

    def update(self, frame: Frame) -> None:
        self._since = frame.t if self._since is None else self._since
        elapsed_s = frame.t - self._since
        if elapsed_s < (METER_S if self._locked_level is None else HOLD_S):
            return
        if self._locked_level is None:
            self._locked_level, self._since = level(frame), frame.t
            self._set_automatic(False)
        elif not 1 / DRIFT < level(frame) / self._locked_level < DRIFT:
            self._locked_level, self._since = None, frame.t
            self._set_automatic(True)
