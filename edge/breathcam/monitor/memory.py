"""What is remembered of one breather: which series show them, and how that part looks."""

import math
from collections import deque
from typing import Annotated

import msgspec
import numpy as np

from breathcam.features import areas
from breathcam.features.cells.memory import CHANCE
from breathcam.features.edges import Comparison, compare_edges, is_edge_map
from breathcam.features.series import RECENT
from breathcam.features.view import Picture, View
from breathcam.frame import Array
from breathcam.monitor.rhythm import Rhythm
from breathcam.monitor.roi import Roi

FORGETTING = 0.2  # the weight of each new second
SAME_PLACE_BIAS = 1.3  # favours the known place over another with the same rhythm
LOOKS_S = 6  # the model may take this long to notice that someone has gone
KEPT_SERIES = 48  # that are stored, or moved to another grid
SAME_LOOK = 0.25  # as a mean distance of edges. Lamps and night vision leave less, and people more
MIN_KNOCK = 0.012  # of the picture: a third of a cell


class Series(msgspec.Struct, array_like=True):
    family: int
    x: float
    y: float
    fit: float
    slope: float


class Edges(msgspec.Struct):
    sensor: str
    to_shared: list[float]
    shape: tuple[int, int, int]
    values: bytes

    def __post_init__(self) -> None:
        if len(self.to_shared) != 6 or not is_edge_map(self.array()):
            raise ValueError("it holds no map of edges")

    @classmethod
    def of(cls, picture: Picture) -> "Edges":
        frame = picture.to_shared.ravel().round(4).tolist()
        return cls(picture.sensor, frame, picture.edges.shape, picture.edges.tobytes())

    def array(self) -> Array:
        return np.frombuffer(self.values, np.int8).reshape(self.shape)

    def fits(self, picture: Picture) -> bool:
        other = Edges.of(picture)
        return (self.sensor, self.to_shared, self.shape) == (
            other.sensor,
            other.to_shared,
            other.shape,
        )


class StoredMemory(msgspec.Struct):
    series: Annotated[list[Series], msgspec.Meta(min_length=1)]
    rate: Annotated[float, msgspec.Meta(ge=1, le=200)]
    size: float
    noise: float
    seconds: int
    look: Edges  # when they last breathed
    latest: Edges  # when it was stored


class Memory:
    def __init__(self, view: View, roi: Roi, rate: float, picture: Picture) -> None:
        self.roi, self.rate = roi, rate
        self.seconds = 0  # that it has learnt from
        self.age_s = 0  # since it last did
        self.size = 0.0  # its series' usual change in a step
        self.noise = 1.0  # of its signal, against a usual breath
        self.gains = picture.gains
        self.pixel_noise, self.detail = picture.noise, picture.detail
        self.looks = deque([picture.edges], maxlen=LOOKS_S)
        self._families, self._places, self._latest = view.families, view.cells.places, picture

    def learn(self, view: View, rhythm: Rhythm, picture: Picture) -> None:
        """Updates it from a rhythm that the tracker attributes to this breather."""
        self.seconds, self.age_s = self.seconds + 1, 0
        share, old, found = max(1 / self.seconds, FORGETTING), self.roi, rhythm.roi
        sign = 1 if found.fit[old.rows] @ old.fit[old.rows] ** 3 >= 0 else -1
        fit, slope = (
            a + share * (sign * b - a) for a, b in ((old.fit, found.fit), (old.slope, found.slope))
        )
        self.roi = Roi(view, fit, slope, np.where(old.area.flat[view.squares], SAME_PLACE_BIAS, 1))
        self.rate += share * (rhythm.rate - self.rate)
        # The last steps that had breaths, since a breather may be found in a pause.
        latest = np.argsort(rhythm.breathing, kind="stable")[-RECENT // 4 :] - RECENT
        self.size = float(np.abs(view.cells.series[self.roi.rows][:, latest]).mean())
        if (number := view.picture_of(self.roi.best)) is not None:
            picture = view.pictures[number]
        if picture.rows != self._latest.rows:  # another sensor now shows them better
            self.looks.clear()
            self.pixel_noise, self.detail = picture.noise, picture.detail
        self.looks.append(picture.edges)
        self.gains, self._latest = picture.gains, picture
        self.pixel_noise += (picture.noise - self.pixel_noise) / 10
        if self.detail is not None and picture.detail is not None:
            self.detail = self.detail + (picture.detail - self.detail) / 10

    def followed(self) -> Array:
        """For the model: the share of each series that their breathing explains."""
        shares = np.square(self.roi.fit)
        return np.where(shares > CHANCE / RECENT, shares, 0).astype(np.float32)

    def look(self, view: View) -> tuple[int, Comparison] | None:
        """Its picture's number, and how that differs from when they breathed. It also follows the
        series to where a knock or another grid has put them."""
        self.age_s += 1
        if view.families is not self._families:
            self._move(view, self._series())
        number = next((n for n, p in enumerate(view.pictures) if p.rows == self._latest.rows), None)
        if number is None:
            return None
        picture = self._latest = view.pictures[number]
        if self.looks[0].shape != picture.edges.shape:
            self.looks = deque([picture.edges], maxlen=LOOKS_S)
        look = compare_edges(self.looks[0], picture.edges, picture.sensor)
        if look.knock is not None and self._distance(look, picture) < SAME_LOOK:
            offset = picture.to_shared[:, :2] @ look.knock
            if np.abs(offset).max() > MIN_KNOCK:
                self._move(view, self._series(), offset)
                self.looks = deque([picture.edges], maxlen=LOOKS_S)
        return number, look

    def store(self) -> StoredMemory:
        look = Edges.of(self._latest._replace(edges=self.looks[0]))
        numbers = self.rate, self.size, self.noise, self.seconds
        return StoredMemory(self._series(), *numbers, look, Edges.of(self._latest))

    @classmethod
    def restore(cls, stored: StoredMemory, view: View, trusted: bool) -> "Memory | None":
        """None if their part of the picture looks otherwise. It is `trusted` to look the same if
        no time has passed, and then its picture may be cut in another way."""
        picture = next((p for p in view.pictures if p.sensor == stored.latest.sensor), None)
        if picture is None:
            return None
        # Motion is in pixels of the part that is looked at.
        zoom = math.hypot(*stored.latest.to_shared[:2]) / math.hypot(*picture.to_shared[0, :2])
        series = [msgspec.structs.replace(one, slope=one.slope * zoom) for one in stored.series]
        memory = cls(view, _placed(view, series), stored.rate, picture)
        memory.size, memory.noise, memory.seconds = stored.size * zoom, stored.noise, stored.seconds
        if not stored.latest.fits(picture):
            return memory if trusted else None
        memory.looks = deque([stored.look.array()], maxlen=LOOKS_S)
        look = compare_edges(stored.latest.array(), picture.edges, picture.sensor)
        return memory if trusted or memory._distance(look, picture) < SAME_LOOK else None

    def _distance(self, look: Comparison, picture: Picture) -> float:
        """The mean within their area. What is too dark to compare counts as the same."""
        inside = self.roi.area.flat[picture.squares]
        return float(np.nansum(look.distance.ravel()[inside]) / max(1, inside.sum()))

    def _series(self) -> list[Series]:
        roi = self.roi
        rows = np.union1d(roi.rows, roi.extent[:: 1 + len(roi.extent) // KEPT_SERIES])
        rows = rows[np.argsort(np.abs(roi.fit[rows]))]
        columns = *self._places[rows, :2].T, roi.fit[rows], roi.slope[rows]
        return [
            Series(*one)
            for one in zip(
                self._families[rows].tolist(), *(c.astype(float).round(6).tolist() for c in columns)
            )
        ]

    def _move(self, view: View, series: list[Series], offset: Array | float = 0) -> None:
        self.roi = _placed(view, series, offset)
        self._families, self._places = view.families, view.cells.places
        number = view.picture_of(self.roi.best)
        if number is not None and view.pictures[number].rows != self._latest.rows:
            self._latest = view.pictures[number]
        self.gains = self._latest.gains


def _placed(view: View, series: list[Series], offset: Array | float = 0) -> Roi:
    """Maps stored series onto the nearest of the same family. The last wins where two meet."""
    fit, slope = np.zeros((2, len(view.families)), np.float32)
    for one in series:
        rows = np.flatnonzero(view.families == one.family)
        if len(rows):
            place = np.array([[one.x, one.y]]) + offset
            row = rows[areas.nearest(view.cells.places[rows, :2], place)[0]]
            fit[row], slope[row] = one.fit, one.slope
    return Roi(view, fit, slope)
