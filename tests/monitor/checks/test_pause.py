from breathcam.simulator.depth import Depth
from tests.helpers import reasons, statuses
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted


def test_it_is_the_reason_before_the_alarm_and_during_it():
    found = scripted(*sleeper(65, pauses=[(30, 70)], camera=Depth()))
    assert statuses(found, 45, 65) == {"no_signal", "no_breathing"}
    assert reasons(found, 45, 65) == {"pause"}


def test_after_it_the_reason_is_never_that_nobody_is_there():
    found = scripted(*sleeper(110, pauses=[(30, 80)]))
    assert "not_found" not in reasons(found, 45, 110) and found[-1].rr
