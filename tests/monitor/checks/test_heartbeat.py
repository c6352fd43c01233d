import numpy as np
import pytest

from breathcam.simulator.camera import Camera
from tests.helpers import reasons, statuses
from tests.monitor.scenes import changed, sleeper
from tests.monitor.script import scripted


def test_a_slight_fast_rhythm_is_a_pulse_unless_it_is_an_infants():
    frames, curve = sleeper(30, 58, camera=Camera(breath_px=0.1, noise=0.5))
    assert reasons(scripted(frames, curve), 22, 30) == {"heartbeat"}
    assert scripted(frames, curve, age="infant")[-1].rr == pytest.approx(curve.rate(30), abs=2)


def test_a_quick_rhythm_among_passers_by_may_be_a_stride_and_waits_until_they_have_gone():
    def passers_by(image, t):
        if t < 35 and t % 6 < 2:
            image[:30, 115:] = np.roll(image[:30, 115:], int(20 * t), 1)
        return image

    frames, curve = sleeper(60, 58, camera=Camera(breath_px=0.6))
    frames = list(changed(frames, passers_by))
    found = scripted(frames, curve)
    assert "ok" not in statuses(found, 1, 35)
    assert found[-1].rr == pytest.approx(curve.rate(60), abs=2)
    assert "ok" in statuses(scripted(frames, curve, age="infant"), 1, 35)
