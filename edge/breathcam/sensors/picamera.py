"""Raspberry Pi cameras, through picamera2."""

from types import ModuleType

import cv2

from breathcam.errors import require
from breathcam.frame import Frame
from breathcam.sensors.exposure import ExposureLock
from breathcam.sensors.source import Frames, Source, device_number

INSTALL = "sudo apt install python3-picamera2, and use a venv with --system-site-packages"
SIZE = (640, 480)
FPS = 15
WAIT_S = 3.0


def source(name: str) -> Source:
    index = device_number(name)
    picamera2 = require("picamera2", INSTALL)
    return Source(name, lambda: _read(picamera2, index), device=True)


def _read(picamera2: ModuleType, index: int) -> Frames:
    camera = picamera2.Picamera2(index)
    try:
        main = {"size": SIZE, "format": "RGB888"}  # whose bytes are B, G, R
        camera.configure(camera.create_video_configuration(main=main, controls={"FrameRate": FPS}))
        camera.start()
        exposure = ExposureLock(lambda on: camera.set_controls({"AeEnable": on, "AwbEnable": on}))
        while True:
            try:
                request = camera.capture_request(wait=WAIT_S)
            except TimeoutError:
                camera.cancel_all_and_flush()  # or close would wait for the request too
                raise
            try:
                image = cv2.cvtColor(request.make_array("main"), cv2.COLOR_BGR2RGB)
                frame = Frame(image, request.get_metadata()["SensorTimestamp"] / 1e9)
            finally:
                request.release()
            exposure.update(frame)
            yield frame
    finally:
        camera.close()
