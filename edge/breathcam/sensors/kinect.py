"""An Azure Kinect's depth camera, through pyk4a."""

import os
from contextlib import suppress
from types import ModuleType

from breathcam.errors import require
from breathcam.frame import Frame
from breathcam.sensors.source import Frames, Hints, Source, device_number

WAIT_MS = 3000
DISPLAY = (
    "its depth engine needs a display, which a service lacks: start X, allow it with "
    "`xhost +local:`, and add Environment=DISPLAY=:0 by `sudo systemctl edit breathcam`"
)


def source(name: str, hints: Hints) -> Source:
    index = device_number(name)
    pyk4a = require("pyk4a", "sudo apt install libk4a1.4-dev && pip install pyk4a")
    return Source(name, lambda: _read(pyk4a, index), device=True, advice=DISPLAY)


def _read(pyk4a: ModuleType, index: int) -> Frames:
    config = pyk4a.Config(
        color_resolution=pyk4a.ColorResolution.OFF,
        depth_mode=pyk4a.DepthMode.NFOV_2X2BINNED,
        camera_fps=pyk4a.FPS.FPS_15,
        synchronized_images_only=False,  # with colour off, the default fails to start
    )
    camera = pyk4a.PyK4A(config, device_id=index)
    try:
        camera.start()
        while True:
            capture = camera.get_capture(timeout=WAIT_MS)
            if capture.depth is not None:
                yield Frame(capture.depth.copy(), capture.depth_timestamp_usec / 1e6, "depth")
    except pyk4a.K4AException as error:  # which seldom has a message
        blind = camera.opened and not os.environ.get("DISPLAY")
        problem = DISPLAY if blind else "it is absent or silent; check its power, USB 3 and OpenGL"
        raise OSError(problem) from error
    finally:
        # A start that fails halfway leaves the device open, and so busy for the next try.
        with suppress(pyk4a.K4AException):
            if camera.is_running:
                camera.stop()
        with suppress(pyk4a.K4AException):
            if camera.opened:
                camera.close()
