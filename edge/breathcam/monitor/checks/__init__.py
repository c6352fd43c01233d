"""Why a second has no rate: one file for each reason, and in it one `check`.

`no_frames` and `starting` come before the model has an answer. `movement` and `pause` move a zone
to another state. The others judge the model's rhythm, in the order below.
"""

from collections.abc import Callable

from breathcam.monitor.checks import (
    flicker,
    heartbeat,
    mechanical,
    mount_moves,
    not_found,
    two_people,
)
from breathcam.monitor.second import Second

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
    return next((reason for reason, check in RHYTHM_CHECKS.items() if check(second)), None)
