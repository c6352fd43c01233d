"""libcamera's Python bindings over one Pi camera, for the real picamera2 to run on."""

import mmap
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from types import SimpleNamespace

import numpy as np

StreamRole = Enum("StreamRole", "StillCapture Raw VideoRecording Viewfinder")
ControlType = Enum("ControlType", "Bool Integer64 Rectangle Size")
Orientation = Enum(
    "Orientation",
    "Rotate0 Rotate0Mirror Rotate180 Rotate180Mirror Rotate90 Rotate90Mirror Rotate270 "
    "Rotate270Mirror",
)
PixelFormat, SensorConfiguration = str, SimpleNamespace
FrameMetadata = SimpleNamespace(Status=Enum("Status", "Success"))

# Of an IMX219: each mode's size, its frames a second, and the part of the sensor that it shows.
MODES = {
    (640, 480): (103, (1000, 752, 1280, 960)),
    (1640, 1232): (41, (0, 0, 3280, 2464)),
    (1920, 1080): (47, (680, 692, 1920, 1080)),
    (3280, 2464): (21, (0, 0, 3280, 2464)),
}


@dataclass
class Size:
    width: int
    height: int


@dataclass
class Rectangle:
    x: int
    y: int
    width: int
    height: int


class Transform:
    def __init__(self, other=None, *, hflip=0, vflip=0, transpose=0):
        vars(self).update(vars(other) if other else {"hflip": hflip, "vflip": vflip})
        self.transpose = other.transpose if other else transpose

    def __str__(self):
        return str(vars(self))

    def __hash__(self):
        return id(self)


class ColorSpace:
    YcbcrEncoding, Range = SimpleNamespace(Null=None), SimpleNamespace(Full=None)
    primaries = transferFunction = ycbcrEncoding = range = None

    def __init__(self, other=None):
        pass

    def __str__(self):
        return "ColorSpace"

    def __hash__(self):
        return id(self)

    Sycc = Smpte170m = Rec709 = Raw = classmethod(lambda cls: cls())


_libcamera = SimpleNamespace(ColorSpace=ColorSpace, Transform=Transform)


@dataclass(frozen=True)
class Id:
    name: str
    type: ControlType = ControlType.Integer64


class Controls:
    draft = SimpleNamespace(NoiseReductionModeEnum=Enum("Mode", "Fast HighQuality Minimal"))

    def __getattr__(self, name):
        return Id(name)


controls = Controls()
properties = SimpleNamespace(draft=SimpleNamespace(ColorFilterArrangementEnum=Enum("A", "MONO")))


class FrameBuffer:
    Plane = SimpleNamespace

    def __init__(self, planes):
        self.planes = planes
        used = [SimpleNamespace(bytes_used=plane.length) for plane in planes]
        self.metadata = SimpleNamespace(status=FrameMetadata.Status.Success, planes=used)


@dataclass(eq=False)
class StreamConfiguration:
    formats: SimpleNamespace
    stream: object = field(default_factory=object)


class CameraConfiguration(list):
    Status = Enum("Status", "Valid Adjusted Invalid")
    at = list.__getitem__

    def validate(self):
        for stream in self:
            depth = {"RGB888": 3, "XBGR8888": 4}.get(stream.pixel_format, 2)
            stream.stride = -(-depth * stream.size.width // 64) * 64
            stream.frame_size = stream.stride * stream.size.height
        return self.Status.Valid


class Request:
    Status = Enum("Status", "Complete")
    status = Status.Complete

    def __init__(self, camera, cookie):
        self.cookie, self.buffers, self.metadata = cookie, {}, {}
        self.set_control = camera.set_control

    def add_buffer(self, stream, buffer):
        self.buffers[stream] = buffer

    def reuse(self):
        pass


class Camera:
    """It films a red wall ten times a second by its own clock, and after `frames` it hangs."""

    id = "/base/soc/i2c0mux/i2c@1/imx219@10"

    def __init__(self, mono=False, busy=False, frames=40):
        self._raw, self._busy, self._frames = "R10" if mono else "SRGGB10", busy, frames
        self._automatic = ["AeEnable"] if mono else ["AeEnable", "AwbEnable"]
        self.properties = {Id("Model"): "imx219", Id("ColorFilterArrangement"): 4 * mono}
        self.mode, self.settings, self.claimed, self._count = (3280, 2464), {}, False, 0

    @property
    def controls(self):
        fps, crop = MODES[self.mode]
        limits = dict.fromkeys([*self._automatic, "NoiseReductionMode", "ExposureTime"], (0, 1))
        limits["FrameDurationLimits"] = 10**6 // fps, 10**7
        limits["ScalerCrop"] = Rectangle(0, 0, 64, 64), Rectangle(*crop)
        return {
            Id(name): SimpleNamespace(min=low, max=high, default=high)
            for name, (low, high) in limits.items()
        }

    def acquire(self):
        if self._busy or self.claimed:
            raise RuntimeError("Failed to acquire camera: Device or resource busy")
        self.claimed = True

    def release(self):
        self.claimed = False

    def generate_configuration(self, roles):
        sizes = [Size(*size) for size in MODES]
        formats = SimpleNamespace(pixel_formats=[self._raw], sizes=lambda _: sizes)
        return CameraConfiguration(StreamConfiguration(formats) for _ in roles)

    def configure(self, configuration):
        size, self._main = configuration.sensor_config.output_size, configuration.at(0)
        self.mode = size.width, size.height

    def set_control(self, key, value):
        self.settings[key.name] = value

    def start(self, settings):
        for key, value in settings.items():
            self.set_control(key, value)

    def stop(self):
        CameraManager.ready.clear()

    def create_request(self, cookie):
        return Request(self, cookie)

    def queue_request(self, request):
        self._count += 1
        if self._count <= self._frames:
            main, (plane,) = self._main, request.buffers[self._main.stream].planes
            row = np.resize(np.array([0, 0, 200], np.uint8), main.stride)
            with mmap.mmap(plane.fd, plane.length) as memory:
                memory[:] = row.tobytes() * main.size.height
            request.metadata = {Id("SensorTimestamp"): self._count * 10**8}
            CameraManager.ready.append(request)
            os.write(CameraManager.bell, b"!")


class CameraManager:
    cameras, ready = [], []
    event_fd, bell = os.pipe2(os.O_NONBLOCK)
    singleton = classmethod(lambda cls: cls)

    @classmethod
    def get_ready_requests(cls):
        with suppress(BlockingIOError):
            os.read(cls.event_fd, 1)
        time.sleep(0.01)
        return [cls.ready.pop(0)] if cls.ready else []
