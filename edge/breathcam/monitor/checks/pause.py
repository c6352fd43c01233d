"""A followed person is in place and not breathing. pauses.py times it for the alarm."""

from breathcam.features.series import STEP_HZ
from breathcam.monitor.pauses import FOLLOWED_S, QUIET_S, PauseWatch
from breathcam.monitor.second import LIKELY, Second


def check(second: Second, watch: PauseWatch) -> bool:
    """Breaths that are merely lost in noise are no pause: the chest must be seen to be still."""
    if not (second.body and second.body.seconds >= FOLLOWED_S and watch.quiet_s >= QUIET_S):
        return False
    return watch.looks_still or second.output.states[1, -STEP_HZ:].mean() > LIKELY
