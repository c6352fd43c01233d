import math

from breathcam import Frame
from tests.helpers import reasons, statuses
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted


def test_frames_that_come_in_bursts_with_no_times_give_no_rate_and_no_alarm():
    frames, curve = sleeper(100, 50, [(50, 100)])
    found = scripted((Frame(f.image, math.ceil(f.t) if f.t > 30 else f.t) for f in frames), curve)
    assert "no_breathing" not in statuses(found, 1, 100)
    assert (reasons(found, 40, 99), found[-1].alarms) == ({"bad_clock"}, ("no_rate",))
