import cv2
import numpy as np

from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from tests.helpers import reasons, statuses
from tests.monitor.scenes import changed, sleeper
from tests.monitor.script import scripted


def test_it_begins_five_seconds_after_the_last_frame_and_the_time_without_a_rate_runs_on():
    frames, curve = sleeper(41)
    found = scripted((frame for frame in frames if not 25 < frame.t < 40), curve)
    assert "no_frames" not in reasons(found, 1, 29)
    assert reasons(found, 30, 39) == {"no_frames"}
    assert found[38].since_rate == 39 - max(reading.t for reading in found if reading.rr)


def test_a_picture_that_freezes_under_a_running_clock_is_a_fault():
    frames, curve = sleeper(60)

    def frozen(image, t):
        image = frames[280].image.copy() if t > 28 else image.astype("uint8")
        return cv2.putText(image, f"02:14:{int(t):02}", (2, 12), 0, 0.4, 255)

    assert statuses(scripted(changed(frames, frozen), curve, live=True), 34, 60) == {"sensor_fault"}


def test_a_pause_that_a_quiet_encoder_only_repeats_is_no_fault():
    rng = np.random.default_rng(0)
    curve = breathe(rng, 95, 18, pauses=[(30, 100)])
    frames = list(Camera(noise=0).film(rng, [act(rng, curve, sway=0, pulse=0)], 95))
    assert np.array_equal(frames[400].image, frames[-1].image)
    assert statuses(scripted(frames, curve, live=True), 53, 95) == {"no_breathing"}
