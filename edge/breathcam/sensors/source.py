"""What every driver gives."""

import math
import time
from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass, field
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.frame import DTYPES, Frame
from breathcam.measured import Measured
from breathcam.text.urls import hide_secrets, split_options, split_scheme

Frames = Generator[Frame, None, None]


@dataclass(frozen=True)
class Hints:
    """What the user tells us about sources that do not describe themselves."""

    camera_ca: str | Path | None = None
    fps: float | None = None
    sensor: str | None = None  # what a video holds, if not a camera's pictures

    def __post_init__(self) -> None:
        if self.fps is not None and not 0.1 <= self.fps <= 1000:
            raise InputError(f"fps must be from 0.1 to 1000, not {self.fps}")
        if self.sensor not in (None, *DTYPES):
            raise InputError(f"sensor must be thermal, depth or rgb, not {self.sensor!r}")


@dataclass
class Traffic:
    """What a source that comes encoded has taken in so far."""

    codec: str = ""
    bytes: int = 0
    decoding_s: float = 0.0  # by the wall clock, so with any wait for a core
    undecodable_at: float = -math.inf  # when a packet last came that needs a keyframe before it
    delay_s: float = 0.0  # by which its frames, and so its alarms, come late

    @property
    def awaits_keyframe(self) -> bool:
        return time.monotonic() - self.undecodable_at < 2


@dataclass(frozen=True)
class Source:
    name: str  # fit for a log
    read: Callable[[], Frames]  # opens, yields frames on the sensor's own clock, and closes
    read_colour: Callable[[], Frames] | None = None  # where `read` saves work by giving luma
    pictures: bool = True
    device: bool = False  # may be absent, hang or die; `read` is then called again
    endless: bool = False  # a simulation, which is paced unless told otherwise
    recorded: bool = False  # a `record` file, whose times already count from its run's start
    was_live: bool = False
    duration_s: float | None = None
    trace: Callable[[], Generator[Measured, None, None]] | None = None  # in place of frames
    front_end: str | None = None  # that made the trace
    advice: str = ""  # for `doctor` to pass on
    traffic: Traffic = field(default_factory=Traffic)
    truth: Callable[[float], float] | None = None  # a simulation's own rate at a time


def device_number(name: str, options: Collection[str] = ()) -> int:
    """The number after the colon, as in `kinect:1`; 0 if there is none."""
    device, _ = split_options(name, options)
    if device and not device.isdecimal():
        raise InputError(f"{hide_secrets(name)}: only a device number may follow the colon")
    return int(device or 0)


def device_path(name: str) -> str:
    """The node after the colon, as in `lepton:/dev/video2` or `lepton:2`; "" if there is none."""
    device, _ = split_options(name, ())
    if device and not (device.isdecimal() or device.startswith("/")):
        scheme = split_scheme(name)[0]
        raise InputError(f"{hide_secrets(name)}: write it as {scheme}: or {scheme}:/dev/video0")
    return f"/dev/video{device}" if device.isdecimal() else device


def check_file(path: Path) -> None:
    try:
        if path.is_fifo():  # which would block, and cannot be read twice
            raise OSError("it is a pipe, and only a file will do")
        with path.open("rb") as file:
            empty = not file.read(1)
    except (OSError, ValueError) as error:
        shown = hide_secrets(str(path))  # it may be a URL that lacks its scheme
        raise InputError(f"cannot read {shown}: {reason(error)}; check the path") from None
    if empty:
        raise InputError(f"{path} is empty; give a recording")
