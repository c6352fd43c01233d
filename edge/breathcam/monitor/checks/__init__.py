"""Why a second has no rate: one file for each reason, and in it one `check`.

`no_frames` and `starting` come before the model has an answer. `movement` and `pause` move a zone
to another state. The others judge the stream and then the model's rhythm, in the order below.
"""

from collections.abc import Callable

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

STREAM_CHECKS: dict[str, Callable[[Second], bool]] = {
    "bad_clock": bad_clock.check,
    "low_frame_rate": low_frame_rate.check,
    "poor_picture": poor_picture.check,
}
CHECKS = STREAM_CHECKS | {
    "flicker": flicker.check,
    "mount_moves": mount_moves.check,
    "not_found": not_found.check,
    "mechanical": mechanical.check,
    "heartbeat": heartbeat.check,
    "two_people": two_people.check,
}
NO_BODY = ("flicker", "mount_moves", "mechanical", "heartbeat")


def refusal(second: Second) -> str | None:
    """Why the model's rhythm is not taken for one person's breathing."""
    return next((reason for reason, check in CHECKS.items() if check(second)), None)
