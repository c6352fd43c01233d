"""Frames come in bunches, with no usable times of their own."""

from breathcam.monitor.checks import low_frame_rate
from breathcam.monitor.second import Second


def check(second: Second) -> bool:
    """A live camera whose timestamps are wrong is timed by arrival, so this is the case only
    where its frames also arrive in bursts, too few to follow the breathing by."""
    return second.view.pace.bunched and low_frame_rate.check(second)
