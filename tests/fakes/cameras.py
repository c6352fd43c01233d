"""Cameras at their libraries' boundaries. After its last frame, each is unplugged."""

import os
from enum import IntEnum
from types import SimpleNamespace

import cv2
import numpy as np

RED_AS_BGR = np.full((480, 640, 3), (0, 0, 200), np.uint8)


class Webcam:
    def __init__(self, node):
        self.node, self.settings, self.exposures, self.open = node, {}, [], False

    def __call__(self, path, api):
        assert api == cv2.CAP_V4L2 and not self.open
        self.open, self.frames = os.path.realpath(path) == self.node, 0
        return self

    def isOpened(self):
        return self.open

    def set(self, key, value):
        assert self.settings or key == cv2.CAP_PROP_FOURCC, "the format must come before the size"
        self.settings[key] = value
        if key == cv2.CAP_PROP_AUTO_EXPOSURE:
            self.exposures.append((self.frames // 10, value))

    def get(self, key):
        assert key == cv2.CAP_PROP_POS_MSEC
        return 5000 + 100.0 * self.frames

    def read(self):
        self.frames += 1
        return (
            (True, RED_AS_BGR // (1 if self.frames < 300 else 5))
            if self.frames <= 400
            else (False, None)
        )

    def release(self):
        self.open = False


class Picamera2:
    def __init__(self):
        self.state, self.frames, self.held, self.pending, self.controls = "closed", 0, 0, False, {}

    def __call__(self, camera_num):
        self._step("closed", "open")
        return self

    def _step(self, before, after):
        assert self.state == before
        self.state = after

    def create_video_configuration(self, main, controls):
        assert set(controls) <= {"FrameRate"}
        return {"main": main}

    def configure(self, config):
        assert config["main"]["format"] == "RGB888"
        self._step("open", "configured")

    def start(self):
        self._step("configured", "started")

    def set_controls(self, controls):
        assert set(controls) <= {"AeEnable", "AwbEnable"}
        self.controls |= controls

    def capture_request(self, wait):
        assert self.state == "started" and wait > 0 and not self.held
        self.frames += 1
        if self.frames > 40:
            self.pending = True
            raise TimeoutError
        self.held += 1
        return SimpleNamespace(
            make_array={"main": RED_AS_BGR}.__getitem__,
            get_metadata=lambda: {"SensorTimestamp": self.frames * 10**8},
            release=lambda: setattr(self, "held", 0),
        )

    def cancel_all_and_flush(self):
        self.pending = False

    def close(self):
        assert not self.pending, "close would hang"
        self.state = "closed"


class Pyk4a:
    ColorResolution = IntEnum("ColorResolution", "OFF RES_720P")
    DepthMode = IntEnum("DepthMode", "NFOV_2X2BINNED NFOV_UNBINNED")
    FPS = IntEnum("FPS", "FPS_5 FPS_15 FPS_30")

    class K4AException(Exception):
        pass

    def __init__(self, starts=True):
        self.starts, self.opened, self.is_running, self.frames = starts, False, False, 0

    def Config(self, *, color_resolution, depth_mode, camera_fps, synchronized_images_only=True):
        return color_resolution == self.ColorResolution.OFF and synchronized_images_only

    def PyK4A(self, config, device_id):
        self.starts &= not config
        return self

    def start(self):
        self.opened = True
        if not self.starts:
            raise self.K4AException
        self.is_running = True

    def get_capture(self, timeout=-1):
        assert self.is_running and timeout > 0, "it would wait for ever"
        self.frames += 1
        if self.frames > 4:
            raise self.K4AException
        depth = None if self.frames == 2 else np.full((288, 320), 1500, np.uint16)
        return SimpleNamespace(depth=depth, depth_timestamp_usec=self.frames * 500_000)

    def stop(self):
        assert self.is_running
        self.is_running = False
        self.close()

    def close(self):
        assert self.opened
        self.opened = False


GST_LAUNCH = """
import os, sys
elements = " ".join(sys.argv[2:]).split(" ! ")
names = [element.split()[0].split(",")[0] for element in elements]
assert names == "nvarguscamerasrc video/x-raw(memory:NVMM) nvvidconv video/x-raw fdsink".split()
assert "sensor-id=1" in elements[0]
caps = dict(part.split("=") for part in elements[3].split(",")[1:])
assert caps["format"] == "I420"
pixels = int(caps["width"]) * int(caps["height"])
print("GST_ARGUS: Running with following settings:", flush=True)
with os.fdopen(int(elements[4].split("fd=")[1]), "wb") as sink:
    for level in (10, 20, 30):
        sink.write(bytes([level]) * pixels + bytes([128]) * (pixels // 2))
"""
