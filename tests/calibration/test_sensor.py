import json

import cv2
import numpy as np
import pytest

from breathcam import Frame, InputError
from breathcam.sensors.calibration import Calibration
from breathcam.simulator.noise import blob, wander
from breathcam_calibration.align import align
from breathcam_calibration.sensor import measure_sensor
from tests.helpers import SAMPLES, assert_refused, breathcam, command, sim_frames, watch

BAD = [[7, 5], [30, 20], [61, 44]]


def test_bad_pixels_noise_and_true_rate_are_measured_and_the_runtime_mends_them(tmp_path):
    frames = sim_frames("sim:thermal?people=0", 20)
    images = np.array([frame.image for frame in frames])
    images[:, 5, 7], images[:, 20, 30] = 0, images[0, 20, 30]
    images[::2, 44, 61] += 90
    t = (np.array([frame.t for frame in frames])[:, None] + [0, 0.03, 0.06]).ravel()
    np.savez(tmp_path / "still.npz", frames=images.repeat(3, 0), t=t, sensor="thermal")
    done = command("breathcam-calibrate", "sensor", "still.npz", cwd=tmp_path)
    file = json.loads((tmp_path / "sensor.json").read_text())
    assert (done.returncode, done.stdout.splitlines()[1]) == (0, "good enough")
    assert (file["bad_pixels"], file["fps"]) == (BAD, pytest.approx(8.77, abs=0.05))
    assert file["noise"] == pytest.approx(3.4 * 1.2, rel=0.15)  # with the rows' and columns'

    mended = Calibration.load([tmp_path / "sensor.json"]).mend(Frame(images[0], 0, "thermal"))
    assert np.abs(mended.astype(int) - frames[0].image).max() < 40
    other = tmp_path / "other.npz"
    np.savez(other, frames=images[:, :40], t=t[::3], sensor="thermal")
    assert_refused(
        breathcam("run", other, "--calibration", tmp_path / "sensor.json"), "80x60 sensor"
    )


def test_a_slow_noisy_sensor_is_not_good_enough():
    rng = np.random.default_rng(0)
    frames = (Frame(rng.normal(100, 9, (32, 32)).astype(np.uint8), n / 2) for n in range(30))
    assert len(measure_sensor(frames).faults) == 2


def test_align_finds_the_mapping_from_a_moving_hand():
    rng, t = np.random.default_rng(0), np.arange(240) / 8
    truth = np.array([[-0.7, 0.05, 0.85], [0.04, 0.75, 0.15]])  # mirrored, narrower and turned
    path = 0.5 + 0.22 * np.stack([wander(rng, t, 0.2) for _ in "xy"], 1)
    room = cv2.GaussianBlur(rng.uniform(40, 120, (120, 160)), (0, 0), 2)
    frames = []
    for now, place in zip(t, path):
        warm = 600 * blob((60, 80), place * (80, 60), [4, 3]) + rng.normal(29500, 3, (60, 80))
        lit = room + 100 * blob((120, 160), (truth @ [*place, 1]) * (160, 120), [5.6, 4.5])
        frames += [
            Frame(warm.astype(np.uint16), now, "thermal"),
            Frame((lit + rng.normal(0, 1, lit.shape)).astype(np.uint8), now),
        ]
    assert np.allclose(align(frames).thermal_to_rgb, truth, atol=0.03)


def test_align_refuses_a_still_scene():
    with pytest.raises(InputError, match="too little moves"):
        align(sim_frames("sim:rgb+thermal?people=0", 12))


def test_a_zone_means_the_same_place_once_aligned():
    frames, left = sim_frames("sim:thermal?people=2&rate=14", 35), {"left": "0,0,0.5,1"}
    mirrored = watch(frames, zones=left, calibration=[SAMPLES / "alignment-1.json"])
    assert (watch(frames, zones=left)[-1].rr, mirrored[-1].rr) == pytest.approx((14, 20.3), abs=1)


def test_format_1_opens():
    frame = Frame(np.pad(np.full((1, 1), 9999, np.uint16), ((5, 54), (7, 72))), 0, "thermal")
    assert not Calibration.load([SAMPLES / "sensor-1.json"]).mend(frame).any()
