from breathcam.simulator.depth import Depth
from tests.helpers import reasons
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted


def test_a_sleeper_is_starting_until_the_first_rate():
    found = scripted(*sleeper(20, camera=Depth()))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)
