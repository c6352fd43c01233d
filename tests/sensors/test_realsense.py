"""Through the real librealsense, with its own software device for the camera."""

import threading
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from breathcam.sensors import open_source
from tests.helpers import (
    assert_refused,
    breathcam,
    library,
    rows,
    sim_frames,
    until_failure,
)

UNIT_MM = 0.25


class Camera:
    def __init__(self):
        rs = self.rs = library("pyrealsense2")
        self.device = rs.software_device()
        self.sensor = self.device.add_sensor("Stereo Module")
        stream, lens = rs.video_stream(), rs.intrinsics()
        stream.width, stream.height = lens.width, lens.height = 64, 48
        stream.type, stream.fmt, stream.fps, stream.bpp = rs.stream.depth, rs.format.z16, 10, 2
        stream.intrinsics = lens
        self.profile = self.sensor.add_video_stream(stream).as_video_stream_profile()
        self.sensor.add_read_only_option(rs.option.depth_units, UNIT_MM / 1000)
        self.sensor.set_option(rs.option.frames_queue_size, 0)  # no limit, so that none is dropped
        self._numbers = count()

    def send(self, frame):
        sent = self.rs.software_video_frame()
        sent.pixels, sent.stride, sent.bpp = (frame.image / UNIT_MM).astype(np.uint16), 128, 2
        sent.timestamp, sent.frame_number = 1000 * frame.t, next(self._numbers)
        sent.domain, sent.profile = self.rs.timestamp_domain.hardware_clock, self.profile
        self.sensor.on_video_frame(sent)


def test_a_camera_gives_millimetres(monkeypatch):
    camera, (_, sent), done = Camera(), sim_frames("sim:depth", 0.1), threading.Event()
    plugged = []
    monkeypatch.setattr(camera.rs, "context", lambda: SimpleNamespace(query_devices=plugged.copy))
    assert "not plugged in" in until_failure("realsense:")[1]
    plugged.append(camera.device)

    def film():
        while not done.wait(0.02):
            camera.send(sent)

    filming = threading.Thread(target=film)
    filming.start()
    with closing(open_source("realsense:").read()) as frames:
        try:
            frame = next(frames)
        finally:
            done.set()
            filming.join()
    assert (frame.sensor, frame.t) == ("depth", pytest.approx(sent.t))
    assert np.array_equal(frame.image, sent.image)


def test_its_own_recording_gives_the_rate(tmp_path):
    camera, path = Camera(), tmp_path / "night.db3"
    recorder = camera.rs.recorder(str(path), camera.device)
    camera.sensor.open(camera.profile)
    camera.sensor.start(lambda frame: None)
    for frame in (sent := sim_frames("sim:depth?rate=20", 25.5)):
        camera.send(frame)
    camera.sensor.stop()
    camera.sensor.close()
    del recorder
    assert len(list(open_source(str(path)).read())) == len(sent)
    found = rows(breathcam("run", path).stdout)
    assert (len(found), found[-1]["rr"]) == (25, pytest.approx(20, abs=1))


def test_a_bag_that_is_none_is_refused(tmp_path):
    library("pyrealsense2")
    (tmp_path / "a.bag").write_text("groceries")
    assert_refused(breathcam("run", tmp_path / "a.bag"), "no RealSense recording")
