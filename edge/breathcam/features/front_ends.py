"""A model's card names its front end. A new one is one file and one line here."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.features.cell_stream import Stream
from breathcam.features.series import Cells
from breathcam.frame import Array

# A change to what a front end's numbers mean needs a new name.
CELLS = "cells/3"
TRACED_CELLS = "cells/2"  # what a trace calls the same series
FRONT_ENDS = {
    CELLS: "features.cells.front_end.CellSet",
    "regions/2": "papers.regions.ChestRegions",
    "flow-field/2": "papers.chest_field.ChestField",
    "thermal-clip/1": "papers.thermal_clip.ThermalClip",
    "heartbeats/2": "papers.heartbeats.Heartbeats",
}


@dataclass(frozen=True)
class AuxiliaryModels:
    """Optional third-party networks, which the user supplies."""

    face_model: Path | None = None
    depth_model: Path | None = None

    @classmethod
    def of(cls, *paths: str | Path | None) -> "AuxiliaryModels":
        return cls(*(Path(path) if path else None for path in paths))


class FrontEnd:
    sensors: tuple[str, ...] = ()
    aid: str | None = None  # the field of AuxiliaryModels that it uses
    colour = False  # whether luma is not enough
    traceable = False  # whether its model reads only what a trace holds
    crops_to_zones = False  # whether it gains by being given only the zones' part of a picture

    def __init__(self, aids: AuxiliaryModels) -> None:
        self.streams: dict[str, Stream] = {}

    def open(self, sensor: str, shape: tuple[int, ...]) -> Stream:
        """A stream for a sensor's first frame. The series of each follow those before it."""
        if sensor in self.streams:
            raise InputError(f"this model reads one {sensor} sensor; only the default fuses two")
        self.streams[sensor] = self._stream(sensor, shape)
        return self.streams[sensor]

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> Stream:
        raise NotImplementedError

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        """The model's inputs at a second, for the zone whose series are marked by `within`."""
        raise NotImplementedError


def front_end_class(name: str) -> type[FrontEnd]:
    if name not in FRONT_ENDS:
        raise InputError(f"the model needs the front end {name}; upgrade breathcam")
    module, _, name = FRONT_ENDS[name].rpartition(".")
    return getattr(importlib.import_module(f"breathcam.{module}"), name)


def load_front_end(name: str, aids: AuxiliaryModels | None = None) -> FrontEnd:
    kind, aids = front_end_class(name), aids or AuxiliaryModels()
    for key, path in vars(aids).items():
        if path and key != kind.aid:
            raise InputError(f"this model has no use for {key}; leave it out")
    return kind(aids)


def traced_as(name: str) -> str:
    return TRACED_CELLS if name == CELLS else name


def as_batch(zones: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {name: np.array([zone[name] for zone in zones]) for name in zones[0]}
