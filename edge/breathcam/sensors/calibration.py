"""The files that `breathcam-calibrate sensor` and `align` write, and their use on frames."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array, Frame
from breathcam.text.files import read_text, write_bytes

FORMAT = 1
MAX_BYTES = 2**20
REACH = 2  # pixels around a bad one from which it is replaced, since they come in clumps

Row = tuple[float, float, float]


class SensorFile(msgspec.Struct, tag_field="kind", tag="sensor", kw_only=True):
    format: int = FORMAT
    sensor: str
    width: int
    height: int
    fps: float
    noise: float  # of a pixel, in the sensor's own unit
    bad_pixels: list[tuple[int, int]]  # x, y


class AlignmentFile(msgspec.Struct, tag_field="kind", tag="alignment", kw_only=True):
    format: int = FORMAT
    thermal_to_rgb: tuple[Row, Row]  # affine, between fractions of the two pictures
    score: float


def save(path: Path, contents: SensorFile | AlignmentFile) -> None:
    write_bytes(path, msgspec.json.encode(contents) + b"\n")


def _read(path: Path) -> SensorFile | AlignmentFile:
    text = read_text(path, MAX_BYTES)
    try:
        if msgspec.json.decode(text)["format"] > FORMAT:
            raise InputError(f"{path} has a newer calibration format; upgrade breathcam")
        contents = msgspec.json.decode(text, type=SensorFile | AlignmentFile)
    except (msgspec.DecodeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a calibration file ({error}); make it with breathcam-calibrate"
        ) from error
    if isinstance(contents, SensorFile) and not all(
        0 <= x < contents.width and 0 <= y < contents.height for x, y in contents.bad_pixels
    ):
        raise InputError(f"{path} lists a pixel outside its picture; calibrate again")
    return contents


@dataclass(frozen=True)
class Calibration:
    sensors: dict[str, tuple[Path, SensorFile, Array]] = field(default_factory=dict)
    alignment: AlignmentFile | None = None

    @classmethod
    def load(cls, paths: Iterable[str | Path]) -> "Calibration":
        sensors, alignment = {}, None
        for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
            contents = _read(path)
            if isinstance(contents, SensorFile):
                sensors[contents.sensor] = path, contents, np.array(contents.bad_pixels)
            else:
                alignment = contents
        return cls(sensors, alignment)

    def to_shared(self, sensor: str) -> Array:
        """From fractions of a sensor's picture to those of the picture that zones refer to."""
        aligned = sensor == "thermal" and self.alignment
        return np.array(aligned.thermal_to_rgb) if aligned else np.eye(2, 3)

    def mend(self, frame: Frame) -> Array:
        """The picture, with each bad pixel replaced by the median of those around it."""
        image = frame.image
        if frame.sensor not in self.sensors:
            return image
        path, file, bad = self.sensors[frame.sensor]
        if image.shape[:2] != (file.height, file.width):
            raise InputError(
                f"{path} is for a {file.width}x{file.height} sensor, and this one gives "
                f"{image.shape[1]}x{image.shape[0]}; calibrate again"
            )
        if not len(bad):
            return image
        dy, dx = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
        x, y = bad.T[:, :, None]
        around = image[np.clip(y + dy, 0, file.height - 1), np.clip(x + dx, 0, file.width - 1)]
        image = image.copy()
        image[y[:, 0], x[:, 0]] = np.median(around, axis=1)
        return image
