import pytest

from breathcam.simulator.camera import Camera
from tests.helpers import reasons, watch
from tests.monitor.scenes import sleeper


def test_a_slight_fast_rhythm_is_a_pulse_unless_it_is_an_infants():
    frames, curve = sleeper(30, 58, camera=Camera(breath_px=0.1, noise=0.5))
    assert reasons(watch(frames), 22, 30) == {"heartbeat"}
    assert watch(frames, age="infant")[-1].rr == pytest.approx(curve.rate(30), abs=2)
