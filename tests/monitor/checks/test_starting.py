import numpy as np

from breathcam import Frame
from breathcam.simulator.depth import Depth
from tests.helpers import reasons
from tests.monitor.scenes import sleeper
from tests.monitor.script import nothing, scripted, seeing


def test_a_sleeper_is_starting_until_the_first_rate():
    found = scripted(*sleeper(20, camera=Depth()))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)


def test_a_rhythm_in_few_series_needs_a_plain_presence_or_five_breaths_and_a_sure_rate():
    frames, curve = sleeper(30, 15, camera=Depth())

    def first_rate_t(frames, **doubts):
        found = scripted(frames, lambda t, _: seeing(curve)(t)._replace(**doubts))
        return next((reading.t for reading in found if reading.rr), None)

    assert first_rate_t(frames, presence=0.8) < 15 > first_rate_t(frames, confidence=0.85)
    speck, rng = np.pad(np.ones((4, 4)), [(20, 24), (20, 40)]), np.random.default_rng(0)
    depths = [1500 + 9 * speck * np.interp(f.t, curve.t, curve.volume) for f in frames]
    small = [
        Frame(rng.normal(depth, 1).astype(np.uint16), frame.t, "depth")
        for depth, frame in zip(depths, frames)
    ]
    assert first_rate_t(small) < 12 < 19 < first_rate_t(small, presence=0.8) < 25
    assert first_rate_t(small, confidence=0.85) is None


def test_someone_too_new_to_have_a_pause_has_a_rate_only_while_their_breaths_show():
    believed = seeing(sleeper(34)[1])

    def last_rate(pauses):
        frames, _ = sleeper(34, pauses=pauses)
        return scripted(frames, lambda t, _: believed(t) if t >= 18 else nothing(t))[20].rr

    assert last_rate([]) and not last_rate([(18, 34)])
