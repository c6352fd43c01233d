"""Parts of the picture, as marks on one coarse grid that all sensors share."""

import cv2
import numpy as np

from breathcam.frame import Array

SIDE = 32
NOWHERE: Array = np.zeros((SIDE, SIDE), bool)


def squares(places: Array) -> Array:
    """The index of each place's square in a flattened area."""
    x, y = (places[:, :2] * SIDE).astype(np.intp).clip(0, SIDE - 1).T
    return y * SIDE + x


def area_of(indices: Array) -> Array:
    area = np.zeros(SIDE * SIDE, bool)
    area[indices] = True
    return area.reshape(SIDE, SIDE)


def grown(area: Array, by: int) -> Array:
    return cv2.dilate(area.view(np.uint8), None, iterations=by).view(bool)


def connected(area: Array, index: int) -> Array:
    """The piece of an area that holds one of its squares."""
    labels = cv2.connectedComponents(area.view(np.uint8))[1]
    return labels == labels.flat[index]


def nearest(centres: Array, places: Array) -> Array:
    return np.square(places[:, None, :2] - centres).sum(2).argmin(1)
