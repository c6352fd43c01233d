from breathcam.simulator.depth import Depth
from tests.helpers import reasons
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted, seeing


def test_a_sleeper_is_starting_until_the_first_rate():
    found = scripted(*sleeper(20, camera=Depth()))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)


def test_a_doubtful_presence_needs_five_breaths_and_a_doubtful_rate_is_not_taken_up():
    frames, curve = sleeper(30, 15, camera=Depth())

    def first_rate_t(**doubts):
        found = scripted(frames, lambda t, _: seeing(curve)(t)._replace(**doubts))
        return next((reading.t for reading in found if reading.rr), None)

    assert first_rate_t() < 12 < 19 < first_rate_t(presence=0.8) < 25
    assert first_rate_t(confidence=0.85) is None
