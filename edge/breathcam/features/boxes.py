"""Zones: the parts of the picture that each get a reading."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from breathcam.errors import InputError
from breathcam.features.series import grid_places
from breathcam.frame import Array
from breathcam.text.names import check_name

Box = tuple[float, float, float, float]
Given = Sequence[float] | str

WHOLE: dict[str, Box] = {"main": (0.0, 0.0, 1.0, 1.0)}
MAX_ZONES = 8  # the largest batch of a back end
MIN_SERIES = 8  # four cells, both ways
MAX_IGNORED = 32
HALF_CELL = 0.025  # of the picture: the least that a series is taken to see
AROUND = 0.4  # of the zones' extent, on each side; tuned on real cots
MIN_SIDE = 0.4  # the smallest crop, as a share of the picture; tuned on real cots
ROUNDING = 0.005  # thirds, as people type them, add up to a little over 1


def check_zones(zones: Mapping[str, Given]) -> dict[str, Box]:
    if len(zones) > MAX_ZONES:
        raise InputError(f"there are {len(zones)} zones; use at most {MAX_ZONES}")
    return {check_name(name, "the zone name"): _box(f"zone {name}", zones[name]) for name in zones}


def check_ignored(parts: Sequence[Given], zones: Mapping[str, Box]) -> list[Box]:
    if len(parts) > MAX_IGNORED:
        raise InputError(f"there are {len(parts)} parts to ignore; use at most {MAX_IGNORED}")
    boxes = [_box("each part to ignore", part) for part in parts]
    for name, (x, y, width, height) in zones.items():
        points = grid_places(10, 10, 0)[:, :2] * (width, height) + (x, y)
        if not outside(boxes, points).any():
            raise InputError(f"all of zone {name} is ignored; a zone is what to watch")
    return boxes


def _box(what: str, given: Given) -> Box:
    try:
        x, y, width, height = map(float, given.split(",") if isinstance(given, str) else given)
    except (ValueError, TypeError):
        raise InputError(f"{what} needs four numbers X,Y,W,H, not {given!r}") from None
    if not all(0 <= at < at + size <= 1 + ROUNDING for at, size in ((x, width), (y, height))):
        raise InputError(
            f"{what} is empty or lies outside the picture; "
            "X,Y,W,H are fractions from 0 to 1, as in 0.25,0,0.5,1"
        )
    return x, y, width, height


def holds(box: Box, place: Sequence[float]) -> bool:
    return bool(_away(box, np.array([place]))[0] <= 0)


def cells_in(box: Box, places: Array, watched: Array | None = None) -> Array:
    """Which series belong to a zone. One smaller than a cell gets the nearest few."""
    away = _away(box, places)
    away = away if watched is None else np.where(watched, away, 1)
    return away <= max(0, np.sort(away)[:MIN_SERIES][-1])


def outside(boxes: Sequence[Box], places: Array, reach: Array | float = 0) -> Array:
    """Which series see no part of any of the boxes."""
    away = [_away(box, places, np.maximum(reach, HALF_CELL)) for box in boxes]
    return np.min(np.reshape(away, (-1, len(places))), axis=0, initial=1) > 0


def surroundings(zones: Iterable[Box]) -> Box:
    """The part of the picture that holds the zones, and enough of the room around them to tell
    the camera's motion from the chest's."""
    corners = np.array([(x, y, x + width, y + height) for x, y, width, height in zones])
    low, high = corners[:, :2].min(0), corners[:, 2:].max(0)
    margin = np.maximum(AROUND * (high - low), (MIN_SIDE - (high - low)) / 2)
    low, high = np.clip([low - margin, high + margin], 0, 1)
    return (*low.tolist(), *(high - low).tolist())


def _away(box: Box, places: Array, reach: Array | float = 0) -> Array:
    half = np.array(box[2:]) / 2
    return (np.abs(places[:, :2] - box[:2] - half) - half - reach).max(1)
