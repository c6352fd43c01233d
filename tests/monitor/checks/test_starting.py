from breathcam.simulator.depth import Depth
from tests.helpers import reasons
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted, seeing


def test_a_sleeper_is_starting_until_the_first_rate():
    found = scripted(*sleeper(20, camera=Depth()))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)


def test_a_doubtful_presence_needs_five_breaths():
    frames, curve = sleeper(30, 15, camera=Depth())

    def first_rate_t(presence):
        found = scripted(frames, lambda t, _: seeing(curve)(t)._replace(presence=presence))
        return next(reading.t for reading in found if reading.rr)

    assert first_rate_t(0.99) < 12 < 19 < first_rate_t(0.8) < 25
