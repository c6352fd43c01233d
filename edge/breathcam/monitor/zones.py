"""Zones: the parts of the picture that each get a reading."""

from collections.abc import Mapping, Sequence

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.text.names import check_name

Box = tuple[float, float, float, float]

WHOLE: dict[str, Box] = {"main": (0.0, 0.0, 1.0, 1.0)}
MAX_ZONES = 8  # the largest batch of a back end
MIN_SERIES = 8  # four cells, both ways
ROUNDING = 0.005  # thirds, as people type them, add up to a little over 1


def check_zones(zones: Mapping[str, Sequence[float] | str]) -> dict[str, Box]:
    if len(zones) > MAX_ZONES:
        raise InputError(f"there are {len(zones)} zones; use at most {MAX_ZONES}")
    return {check_name(name, "the zone name"): _box(name, box) for name, box in zones.items()}


def _box(name: str, given: Sequence[float] | str) -> Box:
    try:
        x, y, width, height = map(float, given.split(",") if isinstance(given, str) else given)
    except (ValueError, TypeError):
        raise InputError(f"zone {name} needs four numbers X,Y,W,H, not {given!r}") from None
    if not all(0 <= at < at + size <= 1 + ROUNDING for at, size in ((x, width), (y, height))):
        raise InputError(
            f"zone {name} is empty or lies outside the picture; "
            "X,Y,W,H are fractions from 0 to 1, as in 0.25,0,0.5,1"
        )
    return x, y, width, height


def cells_in(box: Box, places: Array) -> Array:
    """Which series belong to a zone. One smaller than a cell gets the nearest few."""
    half = np.array(box[2:]) / 2
    outside = (np.abs(places[:, :2] - box[:2] - half) - half).max(1)
    return outside <= max(0, np.sort(outside)[:MIN_SERIES][-1])
