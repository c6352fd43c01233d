"""Jetson CSI cameras, through a gst-launch pipe, since pip's OpenCV has no GStreamer."""

import os
import select
import shutil
import subprocess
import time

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Frame
from breathcam.sensors.source import Frames, Source, device_number
from breathcam.text.urls import number, split_options

LAUNCH = "gst-launch-1.0"
WIDTH, HEIGHT = 640, 360
FRAME_BYTES = WIDTH * HEIGHT * 3 // 2
OPENING_S, WAIT_S = 15.0, 3.0


def source(name: str) -> Source:
    index = device_number(name, ("lock",))
    # The lock cannot be lifted while the pipe runs, so it suits only a room whose light is fixed.
    lock = "true" if number(split_options(name, ("lock",))[1], "lock", 0, 0, 1) else "false"
    if not shutil.which(LAUNCH):
        raise InputError(
            f"cannot find {LAUNCH}; run: sudo apt install gstreamer1.0-tools nvidia-l4t-gstreamer"
        )
    pipeline = (
        f"nvarguscamerasrc sensor-id={index} aelock={lock} awblock={lock} "
        "! video/x-raw(memory:NVMM),width=1280,height=720,framerate=30/1 "
        f"! nvvidconv ! video/x-raw,format=I420,width={WIDTH},height={HEIGHT} ! fdsink sync=false"
    )
    return Source(name, lambda: _read(pipeline.split()), device=True)


def _read(pipeline: list[str]) -> Frames:
    # Argus chats on stdout, so the frames get a pipe of their own.
    reader, writer = os.pipe()
    with open(reader, "rb", buffering=0) as pipe:
        try:
            command, quiet = [LAUNCH, "-q", *pipeline, f"fd={writer}"], subprocess.DEVNULL
            process = subprocess.Popen(command, stdout=quiet, stderr=quiet, pass_fds=[writer])
        finally:
            os.close(writer)
        try:
            timeout_s = OPENING_S
            while True:
                data = bytearray()
                while len(data) < FRAME_BYTES:
                    if not select.select([pipe], [], [], timeout_s)[0]:
                        raise TimeoutError("the camera gives no frame")
                    if not (part := pipe.read(FRAME_BYTES - len(data))):
                        raise OSError("GStreamer ended; check the cable and nvargus-daemon")
                    data += part
                timeout_s = WAIT_S
                luma = np.frombuffer(data, np.uint8, WIDTH * HEIGHT).reshape(HEIGHT, WIDTH)
                yield Frame(luma, time.monotonic())
        finally:
            process.kill()
            process.wait()
