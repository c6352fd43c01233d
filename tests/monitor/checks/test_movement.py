import numpy as np

from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from tests.helpers import statuses
from tests.monitor.script import scripted


def test_a_turn_is_motion_and_the_rate_soon_returns():
    rng = np.random.default_rng(2)
    person = act(rng, breathe(rng, 55, 20), turns=[(30, 37)])
    found = scripted(Camera().film(rng, [person], 55), person.curve)
    assert ("motion", "movement") in [(reading.status, reading.reason) for reading in found[30:39]]
    assert statuses(found, 47, 55) == {"ok"}
