"""The real material that episodes may be made from."""

from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.features.filters import band_pass
from breathcam.features.flow import halve
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.rate import extrema
from breathcam.simulator.breathing import Recording
from breathcam_calibration.truth import pictures_of
from breathcam_export.data.clips import load_waveforms

FOOTAGE_HZ = 8
LONGEST_S = 60


class Material(NamedTuple):
    waveforms: Path | None = None  # breathing traces, whose breaths lend their shapes
    nights: Path | None = None  # traces that are hours long
    nostrils: Path | None = None  # the level of the nostrils in thermal videos
    empty_scenes: tuple[Path, ...] = ()  # footage in which nobody breathes, of any sensor
    breathing_scenes: tuple[Path, ...] = ()  # footage of a chest, to re-time

    def flags(self) -> list[str]:
        """For a card, which names no folder."""
        folders = [name for name in ("waveforms", "nights", "nostrils") if getattr(self, name)]
        flags = [(f"--{name}", "DIR") for name in folders]
        flags += [("--empty-scene", path.name) for path in self.empty_scenes]
        flags += [("--breathing-scene", path.name) for path in self.breathing_scenes]
        return [part for flag in flags for part in flag]

    def breaths(self, thermal: bool) -> list[Recording]:
        if thermal and self.nostrils:
            return load_nostrils(self.nostrils)
        return load_waveforms(self.waveforms) if self.waveforms else []

    def footage(self, sensor: str) -> list[Array]:
        loaded = map(load_footage, self.empty_scenes)
        return [pictures for own, pictures in loaded if own == sensor]


@cache
def load_footage(path: Path) -> tuple[str, Array]:
    """Its sensor, and its pictures at FOOTAGE_HZ."""
    pictures: list[Array] = []
    for frame in takewhile(lambda frame: frame.t < LONGEST_S, pictures_of(path)):
        if frame.t * FOOTAGE_HZ >= len(pictures):
            pictures.append(halve(frame.image, 640 * 360).copy())
    if len(pictures) < 8 * FOOTAGE_HZ:
        raise InputError(f"{path} is under 8 s long; leave it out")
    return frame.sensor, np.array(pictures)


@cache
def load_nostrils(folder: Path) -> list[Recording]:
    """.npz files with `grey` and `grey_hz`. Nostrils cool as air comes in, so the trace is turned
    over, and its breaths are found by counting."""
    recordings = []
    for path in sorted(folder.glob("*.npz")):
        try:
            with np.load(path) as file:
                grey, hz = file["grey"].astype(np.float32), float(file["grey_hz"])
        except (OSError, ValueError, KeyError, EOFError) as error:
            raise InputError(f"{path} is not a nostril trace: {reason(error)}") from error
        steps = cv2.resize(grey[None], None, fx=STEP_HZ / hz, fy=1, interpolation=cv2.INTER_AREA)[0]
        volume = -band_pass(steps, 0.08, 0.9)
        volume /= np.median(np.abs(volume)) * 1.5
        turns = extrema(volume)
        if len(turns) > 40:
            recordings.append(
                Recording(volume, turns[int(volume[turns[0]] > volume[turns[1]]) :: 2])
            )
    if not recordings:
        raise InputError(f"{folder} has no .npz file with grey and grey_hz")
    return recordings
