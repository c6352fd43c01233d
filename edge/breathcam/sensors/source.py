"""What every driver gives."""

from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.frame import Frame
from breathcam.text.urls import split_options

Frames = Generator[Frame, None, None]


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


def device_number(name: str, options: Collection[str] = ()) -> int:
    """The number after the colon, as in `kinect:1`; 0 if there is none."""
    device, _ = split_options(name, options)
    if device and not device.isdecimal():
        raise InputError(f"{name}: only a device number may follow the colon")
    return int(device or 0)


def check_file(path: Path) -> None:
    try:
        with path.open("rb") as file:
            empty = not file.read(1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error
    if empty:
        raise InputError(f"{path} is empty; give a recording")
