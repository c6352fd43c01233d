"""There are so few frames that a faster breather would look the same."""

import numpy as np

from breathcam.features.ranks import median
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.monitor.checks import not_found
from breathcam.monitor.pace import paces_hz
from breathcam.monitor.second import LIKELY, Second
from breathcam.monitor.view import View

FASTEST = 90  # breaths a minute; the most that the model reads
FRAMES_PER_BREATH = 2.5  # with fewer, a chest that moves can look still; tuned


def check(second: Second) -> bool:
    """A frame that only repeats the last one shows nothing, unless the chest is still."""
    view = second.view
    if is_hopeless(view) or not_found.check(second):
        return is_hopeless(view)
    changes_t = np.array(view.pace.changes_t)
    steps = ((changes_t[1:] + changes_t[:-1]) / 2 - view.t) * STEP_HZ + RECENT
    moving = second.output.states[0, steps.astype(int).clip(0, RECENT - 1)] > LIKELY
    pace_hz = median(paces_hz(np.diff(changes_t)[moving]))
    return 60 * min(view.pace.hz, pace_hz) - second.output.rate <= FASTEST


def is_hopeless(view: View) -> bool:
    """Whether no rate at all could be trusted."""
    return 60 * view.pace.hz <= FASTEST


def hides_a_pause(view: View, rate: float) -> bool:
    return 60 * view.pace.now_hz < FRAMES_PER_BREATH * rate


def is_falling(view: View, rate: float) -> bool:
    """Seconds before that is sure, fast breaths already look like a gap."""
    return 60 * view.pace.last_hz < FRAMES_PER_BREATH * rate
