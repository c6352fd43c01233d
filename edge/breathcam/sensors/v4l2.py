"""V4L2 and UVC cameras, through OpenCV."""

import os
import time
from pathlib import Path

import cv2

from breathcam.frame import Frame
from breathcam.sensors.exposure import ExposureLock
from breathcam.sensors.source import Frames, Source
from breathcam.text.urls import number, split_options

BY_ID = Path("/dev/v4l/by-id")
MANUAL, AUTOMATIC = 1, 3  # V4L2's exposure menu


def source(name: str) -> Source:
    path, options = split_options(name, ("width", "height", "fps"))
    wanted = {
        cv2.CAP_PROP_FOURCC: cv2.VideoWriter_fourcc(*"MJPG"),
        cv2.CAP_PROP_FRAME_WIDTH: number(options, "width", 640, 16, 8192),
        cv2.CAP_PROP_FRAME_HEIGHT: number(options, "height", 480, 16, 8192),
        cv2.CAP_PROP_FPS: number(options, "fps", 15, 4, 120),
    }
    os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")

    def read() -> Frames:
        nonlocal path
        path = lasting_name(path)
        yield from _read(path, wanted)

    return Source(name, read, device=True)


def lasting_name(path: str) -> str:
    """A camera that is plugged in again may get another number, but keeps its by-id link."""
    if not os.path.islink(path):
        for link in sorted(BY_ID.glob("*")):
            if os.path.realpath(link) == path:
                return str(link)
    return path


def _read(path: str, wanted: dict[int, float]) -> Frames:
    capture = cv2.VideoCapture(path, cv2.CAP_V4L2)
    try:
        if not capture.isOpened():
            raise OSError(f"cannot open {path}: it is absent, busy, or not ours to read")
        for key, value in wanted.items():
            capture.set(key, value)

        def set_automatic(on: bool) -> None:
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, AUTOMATIC if on else MANUAL)
            capture.set(cv2.CAP_PROP_AUTO_WB, on)

        exposure = ExposureLock(set_automatic)
        while True:
            ok, image = capture.read()
            if not ok:
                raise OSError("it gives no frame")
            t = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            if image.ndim == 3:
                image = cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
            frame = Frame(image, t if t > 0 else time.monotonic())
            exposure.update(frame)
            yield frame
    finally:
        capture.release()
