"""Raspberry Pi cameras, through picamera2."""

import logging
import os
from concurrent import futures
from contextlib import suppress
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from breathcam.errors import InputError, reason, require
from breathcam.frame import Frame
from breathcam.sensors.exposure import ExposureLock
from breathcam.sensors.source import Frames, Hints, Source, device_number

INSTALL = "sudo apt install python3-picamera2, and use a venv with --system-site-packages"
WIDTH = 640
FPS = 15
WAIT_S = 3.0
WHOLE = 0.95  # of the widest field of view


def source(name: str, hints: Hints) -> Source:
    index = device_number(name)
    try:
        picamera2 = require("picamera2", INSTALL)
    except ValueError as error:  # InputError is one too
        if "numpy" not in reason(error).lower():
            raise
        raise InputError(
            f"apt's picamera2 is built for numpy 1, and pip has put {np.__version__} before it; "
            'run: pip install "numpy<2" "opencv-python-headless<4.12"'
        ) from error
    logging.getLogger("picamera2").setLevel(logging.CRITICAL)  # it would log each failed try
    return Source(name, lambda: _read(picamera2, index), device=True)


def _read(picamera2: ModuleType, index: int) -> Frames:
    camera = _open(picamera2, index)
    try:
        _configure(camera)
        camera.start()
        # A mono sensor has no white balance.
        controls = [name for name in ("AeEnable", "AwbEnable") if name in camera.camera_controls]
        exposure = ExposureLock(lambda on: camera.set_controls(dict.fromkeys(controls, on)))
        while True:
            try:
                request = camera.capture_request(wait=WAIT_S)
            except futures.TimeoutError as error:  # before Python 3.11, not the built-in one
                camera.cancel_all_and_flush()  # or close would wait for the request too
                raise OSError("it gives no frame; check the ribbon cable") from error
            try:
                image = cv2.cvtColor(request.make_array("main"), cv2.COLOR_BGR2RGB)
                frame = Frame(image, request.get_metadata()["SensorTimestamp"] / 1e9)
            finally:
                request.release()
            exposure.update(frame)
            yield frame
    finally:
        camera.close()


def _open(picamera2: ModuleType, index: int) -> Any:
    """A Picamera2 that fails to open keeps its pipe, and we try again each second for months."""
    camera = picamera2.Picamera2.__new__(picamera2.Picamera2)
    try:
        camera.__init__(index)
    except (RuntimeError, IndexError) as error:
        with suppress(AttributeError, OSError, RuntimeError):
            camera.close()  # which does nothing unless it got as far as the camera
        with suppress(AttributeError, OSError):
            if not camera.notifymeread.closed:
                camera.notifymeread.close()
                os.close(camera.notifyme_w)
        raise OSError("it is absent, or another program has it; check the ribbon cable") from error
    return camera


def _configure(camera: Any) -> None:
    """Left to choose for a small picture, libcamera takes a mode that crops the centre."""

    def field(mode: dict[str, Any]) -> int:
        return mode["crop_limits"][2] * mode["crop_limits"][3]

    if not (modes := [mode for mode in camera.sensor_modes if "crop_limits" in mode]):
        raise OSError("it is a USB camera; give it as /dev/video0")
    modes = [mode for mode in modes if mode["fps"] >= FPS] or modes
    whole = [mode for mode in modes if field(mode) >= WHOLE * max(map(field, modes))]
    mode = min(whole, key=lambda mode: (mode["size"], mode["bit_depth"]))
    height = 2 * round(WIDTH * mode["size"][1] / mode["size"][0] / 2)
    camera.configure(
        camera.create_video_configuration(
            main={"size": (WIDTH, height), "format": "RGB888"},  # whose bytes are B, G, R
            sensor={"output_size": mode["size"], "bit_depth": mode["bit_depth"]},
            controls={"FrameRate": min(FPS, mode["fps"])},
        )
    )
