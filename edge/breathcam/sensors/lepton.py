"""A FLIR Lepton on a PureThermal USB board, through flirpy."""

import os
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from breathcam.errors import require
from breathcam.frame import Array
from breathcam.sensors.lepton_frames import lepton_frames
from breathcam.sensors.source import Frames, Hints, Source, device_path
from breathcam.sensors.v4l2 import lasting_name, pictures

SIZES = ((160, 122), (80, 63), (160, 120), (80, 60))  # the extra rows switch telemetry on


def source(name: str, hints: Hints) -> Source:
    device = device_path(name)
    flirpy = require("flirpy.camera.lepton", "pip install flirpy")
    os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")

    def read() -> Frames:
        nonlocal device
        device = device and lasting_name(device)
        yield from _read(flirpy, device)

    return Source(name, read, device=True)


def _read(flirpy: ModuleType, device: str) -> Frames:
    """flirpy finds and opens the board. Its `grab` sets no size and misreads the telemetry of
    most, so the frames are read here."""
    number = re.search(r"/video(\d+)$", os.path.realpath(device)) if device else None
    if device and not number:
        raise OSError(f"{device} is absent")
    camera = flirpy.Lepton()  # a new one each time: a closed one keeps its dead capture
    try:
        camera.setup_video(int(number[1]) if number else None)
        width, height = _choose_size(camera.cap)
        yield from lepton_frames(_readouts(camera.cap, width * height), width)
    finally:
        if camera.cap is not None:
            camera.cap.release()


def _choose_size(capture: Any) -> tuple[int, int]:
    keys = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT
    for size in SIZES:
        for key, value in zip(keys, size):
            capture.set(key, value)
        if tuple(map(capture.get, keys)) == size:
            return size
    raise OSError("it offers no Lepton picture size; is it a PureThermal board?")


def _readouts(capture: Any, words: int) -> Iterator[tuple[Array, float]]:
    for raw, t in pictures(capture):
        if raw.nbytes != 2 * words:
            raise OSError("it does not give raw 16-bit frames")
        yield np.frombuffer(raw.tobytes(), "<u2"), t  # some OpenCV builds give one flat row
