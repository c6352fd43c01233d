"""Why a second has no rate: one file for each reason, and in it one `check`.

`no_frames` and `starting` come before the model has an answer. `movement` and `pause` move a zone
to another state. The others judge the stream and then the model's rhythm, in the order below.
"""

from collections.abc import Callable

from breathcam.features.series import STEP_HZ
from breathcam.monitor.checks import (
    bad_clock,
    flicker,
    heartbeat,
    low_frame_rate,
    mechanical,
    mount_moves,
    not_found,
    poor_picture,
    two_people,
)
from breathcam.monitor.second import Second
from breathcam.monitor.view import View

RHYTHM_CHECKS: dict[str, Callable[[Second], bool]] = {
    "flicker": flicker.check,
    "mount_moves": mount_moves.check,
    "not_found": not_found.check,
    "mechanical": mechanical.check,
    "heartbeat": heartbeat.check,
    "two_people": two_people.check,
}


def refusal(second: Second) -> str | None:
    """Why the model's rhythm is not taken for one person's breathing."""
    if low_frame_rate.is_hopeless(second.view):
        return too_few_moments(second.view)
    # Breaths that show in a poorer picture are still breaths.
    if not second.breathing[-STEP_HZ:].any() and poor_picture.check(second.view, second.body):
        return "poor_picture"
    if not not_found.check(second) and low_frame_rate.check(second):
        return too_few_moments(second.view)
    return next((reason for reason, check in RHYTHM_CHECKS.items() if check(second)), None)


def too_few_moments(view: View) -> str:
    return "bad_clock" if bad_clock.check(view) else "low_frame_rate"
