"""Notices a lasting change in a zone, as when someone is laid down or lifted out."""

from collections.abc import Sequence

import cv2
import numpy as np

from breathcam.features.boxes import Box, cells_in, outside
from breathcam.features.edges import CHANGED, compare_edges
from breathcam.features.series import grid_places
from breathcam.features.view import Picture, View
from breathcam.frame import Array

SETTLE_S = 8  # longer than a passer-by stays
MIN_CELLS = 6  # measured: a mote of dust changes 2, and a far infant 15
# Defined: a cell that changes in a fifth of the last five minutes holds a mobile or a curtain.
RESTLESS, RESTLESS_S = 0.2, 300


class SceneWatch:
    def __init__(self, zone: Box, ignored: Sequence[Box]) -> None:
        self._zone, self._ignored = zone, ignored
        self._sensors: dict[object, SensorScene] = {}
        self._still_s = 0

    def update(self, view: View | None) -> bool:
        """Whether the zone has just settled with a new appearance. `view` is None in a dropout."""
        pictures = view.pictures if view else ()
        scenes = [self._scene_of(picture) for picture in pictures]
        moving = [scene.moves(picture) for scene, picture in zip(scenes, pictures)]
        self._still_s = self._still_s + 1 if scenes and not any(moving) else 0
        if not self._still_s or self._still_s % SETTLE_S:
            return False
        return sum(scene.settle() for scene in scenes) > 0

    def _scene_of(self, picture: Picture) -> "SensorScene":
        key = picture.sensor, picture.rows.start, picture.to_shared.tobytes()
        if key not in self._sensors:
            rows, columns = picture.edges.shape[1:]
            places = picture.shared(grid_places(rows, columns, 0))
            cells = cells_in(self._zone, places, outside(self._ignored, places))
            self._sensors[key] = SensorScene(picture, cells.reshape(rows, columns))
        return self._sensors[key]


class SensorScene:
    def __init__(self, picture: Picture, cells: Array) -> None:
        self._cells, self._sensor = cells, picture.sensor
        self._latest = self._settled = picture.edges
        self._activity, self._seconds = np.zeros(cells.shape, np.float32), 0

    def moves(self, picture: Picture) -> bool:
        distance = compare_edges(self._latest, picture.edges, self._sensor).distance
        self._latest, self._seconds = picture.edges, self._seconds + 1
        weight = 1 / min(RESTLESS_S, self._seconds + RESTLESS_S / 5)
        self._activity += weight * ((distance > CHANGED / 2) - self._activity)
        return self._count(distance > CHANGED / 2) >= self._least()

    def settle(self) -> bool:
        distance = compare_edges(self._settled, self._latest, self._sensor).distance
        # A cell that is too dark keeps its last edges, to compare when the light is back.
        self._settled = np.where(self._latest[0] < 0, self._settled, self._latest)
        return self._count(distance > CHANGED) >= self._least()

    def _count(self, changed: Array) -> int:
        restless = cv2.dilate((self._activity > RESTLESS).astype(np.uint8), None)
        return int(np.sum(changed & self._cells & (restless == 0)))

    def _least(self) -> int:
        return min(MIN_CELLS, max(1, int(self._cells.sum()) // 4))
