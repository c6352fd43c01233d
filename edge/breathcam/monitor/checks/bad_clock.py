"""Frames come in bunches with no usable times of their own."""

from breathcam.monitor.view import View


def check(view: View) -> bool:
    """For a view with too few moments: whether it is their times that are lacking, and not the
    frames. A live camera whose timestamps are wrong is timed by arrival, so this is the case
    only where its frames also arrive in bursts."""
    return view.pace.bunched
