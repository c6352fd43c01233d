"""The checks of a stream, which hold whatever the model and the tracker believe."""

import math

import cv2
import numpy as np
import pytest

from breathcam import Frame
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from tests.helpers import reasons, statuses
from tests.monitor.scenes import changed, sleeper
from tests.monitor.script import rhythm, scripted


def thinned(frames, fps, since=0):
    return [f for number, f in enumerate(frames) if f.t < since or number % round(10 / fps) == 0]


def test_frames_that_come_in_bursts_with_no_times_give_no_rate_and_no_alarm():
    frames, curve = sleeper(100, 50, [(50, 100)])
    found = scripted((Frame(f.image, math.ceil(f.t) if f.t > 30 else f.t) for f in frames), curve)
    assert "no_breathing" not in statuses(found, 1, 100)
    assert (reasons(found, 40, 99), found[-1].alarms) == ({"bad_clock"}, ("no_rate",))


@pytest.mark.parametrize("fooled", [False, True])
@pytest.mark.parametrize(("fps", "rate"), [(0.5, 14), (1, 39), (2, 66)])
def test_no_rate_is_given_that_a_faster_breather_could_give(fps, rate, fooled):
    alias = rhythm(abs(60 * fps - rate), 45)
    found = scripted(thinned(sleeper(45, rate)[0], fps), alias if fooled else None)
    assert "ok" not in statuses(found, 1, 45)
    assert "low_frame_rate" in reasons(found, 25, 45)


def test_repeating_each_frame_does_not_hide_it():
    frames, _ = sleeper(45, 39)
    repeated = [Frame(frames[n - n % 10].image, frame.t) for n, frame in enumerate(frames)]
    assert "ok" not in statuses(scripted(repeated, rhythm(21, 45)), 1, 45)


def test_slow_breathing_at_two_frames_a_second_is_read():
    frames, curve = sleeper(45, 14)
    assert scripted(thinned(frames, 2), curve)[-1].rr == pytest.approx(curve.rate(45), abs=1)


@pytest.mark.parametrize("pauses", [[], [(45, 100)]])
def test_a_fall_too_far_to_show_a_pause_gives_no_rate_and_no_alarm(pauses):
    frames, curve = sleeper(100, 60, pauses)
    found = scripted(thinned(frames, 1, since=30), curve)
    assert (reasons(found, 40, 100), found[-1].alarms) == ({"low_frame_rate"}, ("no_rate",))


def test_a_pause_that_still_shows_after_a_fall_raises_the_alarm():
    frames, curve = sleeper(75, 14, [(45, 80)])
    found = scripted(thinned(frames, 1, since=30), curve)
    assert "no_breathing" not in statuses(found, 0, 57)
    assert statuses(found, curve.pauses()[0][0] + 20, 75) == {"no_breathing"}


def test_a_fault_begins_five_seconds_after_the_last_frame_and_the_time_without_a_rate_runs_on():
    frames, curve = sleeper(41)
    found = scripted((frame for frame in frames if not 25 < frame.t < 40), curve)
    assert "no_frames" not in reasons(found, 1, 29)
    assert reasons(found, 30, 39) == {"no_frames"}
    assert found[38].since_rate == 39 - max(reading.t for reading in found[:38] if reading.rr)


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
