import numpy as np

from breathcam import Frame
from breathcam.simulator.noise import blob
from tests.helpers import reasons, sim_frames, statuses, watch


def test_a_pulsing_lamp_is_not_breathing():
    patch = 1 + 4 * blob((120, 160), [80, 60], [9, 9])

    def lit(frame):
        image = frame.image * (0.7 + 0.03 * patch * np.sin(2 * np.pi * frame.t / 3.7))
        return Frame(image.astype(np.uint8), frame.t)

    found = watch(map(lit, sim_frames("sim:rgb?people=0", 60)))
    assert "ok" not in statuses(found, 1, 60)
    assert "flicker" in reasons(found, 20, 60)
