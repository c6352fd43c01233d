"""DeepRespNet's front end: the green mean and the vertical motion of face and chest.

Both are kept for each cell, so that a region can move without putting a step into its signals.
"""

import cv2
import numpy as np

from breathcam.features.cell_stream import CellStream
from breathcam.features.cells.fine import FineStream
from breathcam.features.cells.rgb import RgbCells
from breathcam.features.filters import band_pass, detrend, standardise
from breathcam.features.flow import halve, shrink
from breathcam.features.front_ends import AuxiliaryModels, FrontEnd
from breathcam.features.series import GREEN, MOTION, RECENT, STEP_HZ, Cells, right_align
from breathcam.frame import Array
from breathcam.papers.chest import chest_in
from breathcam.papers.faces import Detector, load_detector, skin_mask
from breathcam.papers.watched import Watched

PAPER_BAND_HZ = (0.1, 0.6)
WIDE_BAND_HZ = (0.07, 1.45)  # 5 to 80 a minute
CHEST_BELOW, CHEST_BESIDE = 2.5, 0.2  # in face heights and widths
NEAR = 0.06  # of the picture: a cell
LOOK_EVERY = 2 * STEP_HZ
LOST_AFTER = 3  # looks


class RegionCells(RgbCells):
    def __init__(self, shape: tuple[int, ...], detect: Detector) -> None:
        super().__init__(shape)
        self.places[len(self.places) // 2 :, 2] = GREEN
        self.faces: Array = np.empty((0, 4))  # in fractions, largest first
        self._detect = detect
        self._greens = [np.zeros(self._size[::-1], np.float32)] * 2
        self._steps = self._misses = 0

    def prepare(self, image: Array) -> Array:
        image = halve(image, 640 * 360)
        return image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)

    def picture(self, total: Array, frames: int) -> Array:
        if self._steps % LOOK_EVERY == 0:
            self._look(cv2.convertScaleAbs(total, alpha=1 / frames))
        self._steps += 1
        self._greens = [self._greens[1], shrink(total[..., 1], self._size) / frames]
        return super().picture(cv2.cvtColor(total, cv2.COLOR_RGB2GRAY), frames)

    def change(self, before: Array, after: Array) -> Array:
        vertical = np.split(super().change(before, after), 2)[1]
        old, new = self._greens
        return np.concatenate([vertical, self._mean((new - old) * self._skin).ravel() / 255])

    def _look(self, rgb: Array) -> None:
        self._skin = shrink(skin_mask(rgb).astype(np.float32), self._size)
        faces = self._detect(rgb) / np.tile(rgb.shape[1::-1], 2)
        self._misses = 0 if len(faces) else self._misses + 1
        if len(faces) or self._misses >= LOST_AFTER:
            self.faces = faces[np.argsort(-faces[:, 2] * faces[:, 3])]


def face_among(faces: Array, places: Array) -> Array:
    """Marks the places of the largest face that has a chest below it."""
    for x, y, width, height in faces:
        face = _inside(places, x, y, width, height)
        margin = CHEST_BESIDE * width
        chest = _inside(
            places, x - margin, y + height, width + 2 * margin, (CHEST_BELOW - 1) * height
        )
        if face.any() and chest.any():
            return face
    return np.zeros(len(places), bool)


def _inside(places: Array, x: float, y: float, width: float, height: float) -> Array:
    across, down = places[:, 0] - x, places[:, 1] - y
    return (across >= 0) & (across <= width) & (down >= 0) & (down <= height)


def filtered(changes: Array, seen: Array) -> dict[str, Array]:
    """From the four signals' changes to the network's inputs, in two bands."""
    shown = max(2, len(seen) - int(seen.argmax()))
    signals = detrend(np.cumsum(changes[:, -shown:], axis=1))
    bands = [band_pass(signals, *band) for band in (PAPER_BAND_HZ, WIDE_BAND_HZ)]
    return {"signals": right_align(standardise(np.concatenate(bands)), RECENT), "seen": seen}


class ChestRegions(FrontEnd):
    """The chest is where the default's cells find it, with the camera's sway taken out."""

    sensors = ("rgb",)
    aid = "face_model"
    colour = True

    def __init__(self, aids: AuxiliaryModels) -> None:
        super().__init__(aids)
        self._detect = load_detector(aids.face_model)

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> Watched:
        self._measure = RegionCells(shape, self._detect)
        self._watched = Watched(FineStream(shape), CellStream(self._measure, "rgb"))
        return self._watched

    def _face(self, within: Array) -> Array:
        """The changes of its green, and its motion."""
        own = self._watched.own_cells.subset(self._watched.own_part(within))
        face, kinds = face_among(self._measure.faces, own.places), own.places[:, 2]
        return np.array([own.series[face & (kinds == k), -RECENT:].sum(0) for k in (GREEN, MOTION)])

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        own, chest = self._watched.own_cells, chest_in(cells, within)
        gaps = np.abs(own.places[:, None, :2] - chest.places[chest.rows]).max(2)
        green = (gaps < NEAR).any(1) & (own.places[:, 2] == GREEN)
        face = self._face(within)
        changes = np.vstack([face, own.series[green, -RECENT:].sum(0), chest.series.sum(0)])
        return filtered(changes, own.seen[-RECENT:]) | {"traits": chest.traits}
