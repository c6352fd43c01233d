import numpy as np

from breathcam import Frame
from breathcam.simulator.noise import blob
from breathcam.simulator.stage import displaced
from tests.helpers import SAMPLES, reasons, sim_frames, statuses
from tests.monitor.scenes import assert_followed_and_alarmed, changed, nobody, sleeper
from tests.monitor.script import rhythm, scripted


def test_a_pulsing_lamp_is_not_breathing():
    patch = 1 + 4 * blob((120, 160), [80, 60], [9, 9])

    def lit(frame):
        image = frame.image * (0.7 + 0.03 * patch * np.sin(2 * np.pi * frame.t / 3.7))
        return Frame(image.astype(np.uint8), frame.t)

    found = scripted(map(lit, sim_frames("sim:rgb?people=0", 60)), rhythm(60 / 3.7, 60))
    assert "ok" not in statuses(found, 1, 60)
    assert "flicker" in reasons(found, 20, 60)


def rolling(frames):
    rows = np.linspace(0, 4, 120)[:, None]
    return changed(
        frames, lambda image, t: image * (1 + 0.02 * np.sin(2 * np.pi * (rows + t / 2.9)))
    )


def test_rolling_bands_are_named():
    found = scripted(rolling(nobody(40)), rhythm(60 / 2.9, 40))
    assert "ok" not in statuses(found, 1, 40)
    assert reasons(found, 22, 40) == {"flicker"}


def test_a_chest_under_them_is_followed_and_its_pause_is_seen():
    frames, curve = sleeper(65, 14, [(40, 70)])
    assert_followed_and_alarmed(scripted(rolling(frames), curve), curve)


def test_an_encoders_pulse_is_refused_for_a_model_that_never_learnt_to_doubt_it():
    frames = nobody(40)
    ways = np.kron(np.random.default_rng(0).choice([-0.3, 0.3], (2, 12, 16)), np.ones((10, 10)))
    pulse = displaced(frames[0].image.astype(np.float32), *ways)
    pulsing = changed(frames, lambda image, t: image + pulse * np.sin(2 * np.pi * t / 3))
    found = scripted(pulsing, rhythm(20, 40), model=SAMPLES / "model-1.onnx")
    assert reasons(found, 12, 40) == {"flicker"}
