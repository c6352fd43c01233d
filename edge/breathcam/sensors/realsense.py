"""An Intel RealSense's depth, live or from its own recording, through pyrealsense2."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from breathcam.errors import InputError, reason, require
from breathcam.frame import Frame
from breathcam.sensors.source import Frames, Hints, Source, check_file, device_number
from breathcam.text.urls import split_scheme

WAIT_S, POLL_S = 3.0, 0.1
QUEUE = 4
PIXELS, FPS = 640 * 480, 15  # every D400 has this mode, on USB 2 too


def source(name: str, hints: Hints) -> Source:
    rs = require("pyrealsense2", "pip install pyrealsense2")
    if split_scheme(name)[0] == "realsense":
        index = device_number(name)
        return Source(name, lambda: _film(rs, index), device=True)
    check_file(Path(name))
    return Source(name, lambda: _play(rs, name))


def _film(rs: ModuleType, index: int) -> Frames:
    try:
        devices = rs.context().query_devices()
        if index >= len(devices):
            raise OSError("it is not plugged in, or not ours to read")
        with _started(rs, devices[index]) as read:
            while frame := read(WAIT_S):
                yield frame
    except RuntimeError as error:  # all that the library raises
        raise OSError(reason(error)) from error
    raise OSError("it gives no frame")


def _play(rs: ModuleType, path: str) -> Frames:
    try:
        device = rs.context().load_device(path)
        device.set_real_time(False)  # else frames are dropped while we work
        with _started(rs, device) as read:
            playing = True
            while (frame := read(POLL_S)) or playing:
                playing = device.current_status() != rs.playback_status.stopped
                if frame:
                    yield frame
    except RuntimeError as error:
        raise InputError(f"{path} is no RealSense recording of depth: {reason(error)}") from error


@contextmanager
def _started(rs: ModuleType, device: Any) -> Iterator[Callable[[float], Frame | None]]:
    """Starts the sensor directly, since a pipeline would play a file in real time and drop
    frames."""
    sensor, stopping = device.first_depth_sensor(), threading.Event()
    # Its own frame_queue would wait for room with the GIL held, and so for ever.
    frames: queue.Queue[Frame] = queue.Queue(QUEUE)
    modes = [p.as_video_stream_profile() for p in sensor.profiles if p.format() == rs.format.z16]
    if not modes:
        raise RuntimeError("it has no depth stream")
    unit_mm = 1000 * sensor.get_depth_scale()

    def take(depth: Any) -> None:
        depth_mm = cv2.multiply(np.asarray(depth.get_data()), unit_mm, dtype=cv2.CV_16U)
        frame = Frame(depth_mm, depth.get_timestamp() / 1000, "depth")
        while not stopping.is_set():
            with suppress(queue.Full):
                frames.put(frame, timeout=POLL_S)
                break

    def read(wait_s: float) -> Frame | None:
        with suppress(queue.Empty):
            return frames.get(timeout=wait_s)
        return None

    modes.sort(key=lambda mode: (abs(mode.fps() - FPS), abs(mode.width() * mode.height() - PIXELS)))
    sensor.open(modes[0])
    try:
        sensor.start(take)
        yield read
    finally:
        stopping.set()
        for finish in (sensor.stop, sensor.close):
            with suppress(RuntimeError):
                finish()
