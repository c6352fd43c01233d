"""V4L2 and UVC cameras, through OpenCV."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2

from breathcam.frame import Array, Frame
from breathcam.sensors.exposure import ExposureLock
from breathcam.sensors.source import Frames, Hints, Source
from breathcam.text.urls import number, split_options

BY_ID = Path("/dev/v4l/by-id")
MANUAL, AUTOMATIC = 1, 3  # V4L2's exposure menu


def source(name: str, hints: Hints) -> Source:
    path, options = split_options(name, ("width", "height", "fps"))
    wanted = {
        cv2.CAP_PROP_FRAME_WIDTH: number(options, "width", 640, 16, 8192),
        cv2.CAP_PROP_FRAME_HEIGHT: number(options, "height", 480, 16, 8192),
        cv2.CAP_PROP_FPS: number(options, "fps", 15, 4, 120),
    }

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


@contextmanager
def opened(path: str, formats: tuple[str, ...], settings: dict[int, float]) -> Iterator[Any]:
    """In the first of the formats that it has, else in its own. OpenCV 4.11 stops converting
    once a format was refused, so each try gets a new capture."""
    os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")
    for code in (*(cv2.VideoWriter_fourcc(*name) for name in formats), None):
        capture = cv2.VideoCapture(path, cv2.CAP_V4L2)
        try:
            if not capture.isOpened():
                raise OSError(f"cannot open {path}: it is absent, busy, or not ours to read")
            taken = code is None or capture.set(cv2.CAP_PROP_FOURCC, code)
            if taken and code in (None, capture.get(cv2.CAP_PROP_FOURCC)):
                for key, value in settings.items():
                    capture.set(key, value)
                yield capture
                return
        finally:
            capture.release()


def pictures(capture: Any) -> Iterator[tuple[Array, float]]:
    """With the kernel's timestamps."""
    while True:
        ok, image = capture.read()
        if not ok:
            raise OSError("it gives no frame")
        t = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        yield image, t if t > 0 else time.monotonic()


def _read(path: str, wanted: dict[int, float]) -> Frames:
    with opened(path, ("MJPG", "YUYV"), wanted) as capture:
        focuses = capture.get(cv2.CAP_PROP_AUTOFOCUS) == 1  # a focus set by hand is left alone

        def set_automatic(on: bool) -> None:
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, AUTOMATIC if on else MANUAL)
            capture.set(cv2.CAP_PROP_AUTO_WB, int(on))
            if focuses:  # a lens that hunts moves the picture
                capture.set(cv2.CAP_PROP_AUTOFOCUS, int(on))

        exposure = ExposureLock(set_automatic)
        try:
            for image, t in pictures(capture):
                frame = Frame(
                    cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if image.ndim == 3 else image, t
                )
                exposure.update(frame)
                yield frame
        finally:
            set_automatic(True)  # the camera keeps its controls for the next program
