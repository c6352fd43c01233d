"""pyk4a 1.5 over an Azure Kinect, which needs libk4a to be built. It refuses what that refuses."""

import os
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace

import numpy as np

ColorResolution = IntEnum("ColorResolution", "OFF RES_720P RES_1080P", start=0)
DepthMode = IntEnum(
    "DepthMode", "OFF NFOV_2X2BINNED NFOV_UNBINNED WFOV_2X2BINNED WFOV_UNBINNED", start=0
)
FPS = IntEnum("FPS", "FPS_5 FPS_15 FPS_30", start=0)
SHAPES = [None, (288, 320), (576, 640), (512, 512), (1024, 1024)]
claimed = set()


class K4AException(Exception):
    pass


class K4ATimeoutException(K4AException):
    pass


@dataclass
class Config:
    color_resolution: ColorResolution = ColorResolution.RES_720P
    depth_mode: DepthMode = DepthMode.NFOV_UNBINNED
    camera_fps: FPS = FPS.FPS_30
    synchronized_images_only: bool = True


def _check(good):
    if not good:
        raise K4AException


class PyK4A:
    """Its second capture has no depth, and after its fourth it falls silent."""

    def __init__(self, config=None, device_id=0, thread_safe=True):
        self._config, self._id, self._captures = config or Config(), device_id, 0
        self.opened = self.is_running = False

    def start(self):
        config = self._config
        if not self.opened:
            _check(self._id == 0 and not claimed)
            claimed.add(self._id)
            self.opened = True
        both = config.color_resolution and config.depth_mode
        _check(both or not config.synchronized_images_only)
        _check((config.depth_mode, config.camera_fps) != (DepthMode.WFOV_UNBINNED, FPS.FPS_30))
        _check(os.environ.get("DISPLAY"))  # the depth engine's error 204
        self.is_running = True

    def get_capture(self, timeout=-1):
        _check(self.is_running)
        if not isinstance(timeout, int):
            raise TypeError("an integer is required")
        self._captures += 1
        if self._captures > 4:
            assert timeout >= 0, "it would wait for ever"
            raise K4ATimeoutException
        depth = np.full(SHAPES[self._config.depth_mode], 1500, np.uint16)
        return SimpleNamespace(
            depth=None if self._captures == 2 else depth,
            depth_timestamp_usec=self._captures * 500_000,
        )

    def stop(self):
        self.close()
        self.is_running = False

    def close(self):
        _check(self.opened)
        claimed.remove(self._id)
        self.opened = False
