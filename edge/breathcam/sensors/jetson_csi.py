"""Jetson CSI cameras, through a gst-launch pipe, since pip's OpenCV has no GStreamer."""

import shutil
import time
from contextlib import closing

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Frame
from breathcam.sensors import child
from breathcam.sensors.exposure import DRIFT, HOLD_S, level
from breathcam.sensors.source import Frames, Hints, Source, device_number
from breathcam.text.urls import number, split_options

LAUNCH = "gst-launch-1.0"
WIDTH, HEIGHT = 640, 360
FRAME_BYTES = WIDTH * HEIGHT * 3 // 2
SHORTEST_MS, LONGEST_MS, MAX_GAIN = 0.04, 30.0, 10.0  # within the IMX219's and IMX477's
FIRST_MS = 20.0
TARGET, NEAR = 110, 1.25  # the level that metering aims at, and how near will do
GAMMA = 2.2
SETTLING = 8  # frames, before an exposure shows
TRIES = 5


def source(name: str, hints: Hints) -> Source:
    index = device_number(name, ("lock",))
    lock = number(split_options(name, ("lock",))[1], "lock", 0, 0, 1)
    if not shutil.which(LAUNCH):
        raise InputError(
            f"cannot find {LAUNCH}; run: sudo apt install gstreamer1.0-tools nvidia-l4t-gstreamer"
        )
    return Source(name, lambda: _locked(index) if lock else _read(index, []), device=True)


def _read(index: int, properties: list[str]) -> Frames:
    camera = ["nvarguscamerasrc", f"sensor-id={index}", *properties]
    rest = (
        "! video/x-raw(memory:NVMM),width=1280,height=720,framerate=30/1 "
        f"! nvvidconv ! video/x-raw,format=I420,width={WIDTH},height={HEIGHT} ! fdsink sync=false"
    ).split()
    blocks = child.blocks(lambda fd: [LAUNCH, "-q", *camera, *rest, f"fd={fd}"], FRAME_BYTES)
    with closing(blocks):
        try:
            for block in blocks:
                luma = np.frombuffer(block, np.uint8, WIDTH * HEIGHT).reshape(HEIGHT, WIDTH)
                yield Frame(luma, time.monotonic())
        except OSError as error:
            raise OSError(f"GStreamer: {error}; check the cable and nvargus-daemon") from error


def _locked(index: int) -> Frames:
    """Argus's own lock holds from the first frame, before it has metered, and gst-launch cannot
    set it later. So the exposure is fixed by hand, and the pipe is begun anew to change it."""
    light_ms, tries = FIRST_MS, 0  # exposure times gain
    while True:
        with closing(_read(index, _fixed(light_ms))) as frames:
            for _ in range(SETTLING):
                first = next(frames)
            wanted = light_ms * (TARGET / level(first)) ** GAMMA
            wanted = min(max(wanted, SHORTEST_MS), LONGEST_MS * MAX_GAIN)
            if tries < TRIES and not NEAR**-GAMMA < wanted / light_ms < NEAR**GAMMA:
                light_ms, tries = wanted, tries + 1
                continue
            tries, metered = 0, level(first)
            for frame in frames:
                yield frame
                if frame.t - first.t > HOLD_S and not 1 / DRIFT < level(frame) / metered < DRIFT:
                    break


def _fixed(light_ms: float) -> list[str]:
    ns, gain = round(1e6 * min(light_ms, LONGEST_MS)), f"{max(1, light_ms / LONGEST_MS):.2f}"
    ranges = {"exposuretime": ns, "gain": gain, "ispdigitalgain": 1}
    return [*(f'{key}range="{value} {value}"' for key, value in ranges.items()), "wbmode=5"]
