"""Through the real OpenCV."""

import subprocess

import numpy as np
import pytest

from tests.fakes import uvc
from tests.helpers import rows, sim_frames


def red_until_dusk(width, height):
    for number in range(400):
        yield (
            number / 10,
            np.full((height, width, 3), (0, 0, 200 if number < 300 else 40), np.uint8),
        )


def test_a_webcam_and_a_tc001_give_the_right_rate(kernel, start):
    kernel.plug("video70", uvc.webcam(uvc.in_real_time(sim_frames("sim:rgb?rate=18", 90))))
    kernel.plug("video71", uvc.tc001(uvc.in_real_time(sim_frames("sim:thermal?rate=24", 90))))
    processes = [
        start("run", source, "--seconds", 30, stdout=subprocess.PIPE, env=kernel.environment)
        for source in ("/dev/video70", "tc001:/dev/video71")
    ]
    rates = [rows(process.communicate()[0])[-1]["rr"] for process in processes]
    assert rates == pytest.approx([18, 24], abs=1)


@pytest.mark.parametrize("formats", [("YUYV", "MJPG"), ("YUYV",)])
def test_a_webcam_gives_rgb_on_the_kernels_clock_with_or_without_mjpg(kernel, formats):
    camera = kernel.plug("video70", uvc.webcam(red_until_dusk, formats))
    (first, second), _ = kernel.read("/dev/video70", 2)
    assert camera.mode == (formats[-1], 640, 480)
    assert (first.image.shape, second.t - first.t) == ((480, 640, 3), pytest.approx(0.1))
    assert first.image[0, 0] == pytest.approx((200, 0, 0), abs=4)


@pytest.mark.parametrize("focus", [0, 1])
def test_it_locks_meters_again_at_dusk_and_is_left_as_it_was_found(kernel, focus):
    camera = kernel.plug("video70", uvc.webcam(red_until_dusk, ("YUYV",), focus))
    before = dict(camera.controls)
    kernel.read("/dev/video70?width=320&height=240", 350)
    changes = [(round(t), value) for t, key, value in camera.changes if key == uvc.AUTO_EXPOSURE]
    assert changes == [(2, 1), (30, 3), (32, 1), (35, 3)]
    focusing = [value for _, key, value in camera.changes if key == uvc.AUTO_FOCUS]
    assert focusing == [0, 1, 0, 1] * focus
    assert camera.controls == before


def test_a_webcam_is_found_under_another_number(kernel, tmp_path):
    link = tmp_path / "usb-camera-video-index0"
    link.symlink_to("/dev/video70")
    cameras = [kernel.plug(name, uvc.webcam(red_until_dusk)) for name in ("video70", "video72")]
    before = f"from breathcam.sensors import v4l2; v4l2.BY_ID = v4l2.Path({str(tmp_path)!r})"
    replug = f"import os; os.remove({str(link)!r}); os.symlink('/dev/video72', {str(link)!r})"
    kernel.read("/dev/video70", 3, before, ("", replug))
    assert all(camera.t > 0 for camera in cameras)


def test_a_tc001_gives_centikelvin_once_it_has_started(kernel):
    warm = 29000 + 5 * np.arange(256 * 192).reshape(192, 256) % 2000

    def film(*_):
        return enumerate([0 * warm + 51200] * 4 + [warm])

    kernel.plug("video71", uvc.tc001(film))
    (frame,), error = kernel.read("tc001:71")
    assert (frame.sensor, error) == ("thermal", "it gives no frame")
    assert np.abs(frame.image - warm).max() <= 4


def test_a_webcam_is_not_taken_for_a_tc001(kernel):
    kernel.plug("video70", uvc.webcam(red_until_dusk))
    assert "is it a TC001" in kernel.read("tc001:/dev/video70")[1]
