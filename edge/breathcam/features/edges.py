"""How a scene looks, by its structure and not its brightness: the edges in each coarse cell.

It keeps how strong they are and which way they run, but not which side is the lighter. So a lamp
or the switch to night vision changes little in it, and no picture can be made from it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.flow import halve, reduced_size, shrink
from breathcam.features.kernel import native
from breathcam.features.ranks import median, quantile
from breathcam.frame import Array

CELLS = 28 * 21
PIXELS = 180 * 135
BLACK, WHITE = 16, 235  # of video. Beyond them, a picture's own extremes are taken to be clipped
DARK = 8  # grey levels, which are added so that noise in the dark is no edge
SHADING = 13  # pixels: a slope as wide as this is the light's
# The contrast from one pixel to the next that counts as 1: a share of the brightness, a thermal
# picture's levels, and millimetres. Each is a few times its sensor's noise.
FAINT = {"rgb": 0.01, "thermal": 2.0, "depth": 12.0}
STRONGEST = 12  # an edge counts for no more, or one would hide all others in its cell
LEVELS = 12  # steps for each unit of strength, as int8
UNSEEN = -1
CHANGED = 0.4  # distance. Measured: lamps and night vision left under 0.3, and people over 0.6
KNOCKED, MAX_KNOCK = 0.1, 3  # share of the cells that differ, and cells of shift


def measure_edges(picture: Array, sensor: str) -> Array:
    """(3, rows, columns) int8: each cell's strength of edges, and the parts of it that run along
    the axes and along the diagonals. This is the structure tensor, with its root for a size."""
    image = grey = halve(picture, PIXELS).astype(np.float32)
    if sensor == "rgb":
        image = cv2.log(cv2.GaussianBlur(image, (3, 3), 0) + np.float32(DARK))
    elif sensor == "depth":
        image = cv2.medianBlur(np.where(image > 0, image, cv2.dilate(image, None)), 3)
    x, y = (cv2.Sobel(image, -1, *way, scale=1 / 8 / FAINT[sensor]) for way in ((1, 0), (0, 1)))
    if sensor == "rgb":
        x, y = (slope - cv2.blur(slope, (SHADING, SHADING)) for slope in (x, y))
    xx, yy = x * x, y * y
    limit = 1 / (1 + (xx + yy) / np.float32(STRONGEST**2))
    size = reduced_size(image.shape, CELLS, 1)
    tensor = shrink(cv2.merge([(xx + yy) * limit, (xx - yy) * limit, 2 * x * y * limit]), size)
    tensor = cv2.GaussianBlur(tensor, (3, 3), 0.6).transpose(2, 0, 1)
    edges = np.clip(LEVELS * tensor / np.sqrt(tensor[0] + 1e-6), -127, 127).round().astype(np.int8)
    if sensor == "rgb":
        darkest, lightest, *_ = cv2.minMaxLoc(grey)
        low, high = min(darkest + DARK / 2, BLACK + 2), max(lightest - 3, WHITE - 3)
        edges[:, shrink(255 - cv2.inRange(grey, low, high), size) > 48] = UNSEEN
    return edges


def is_edge_map(edges: Array) -> bool:
    shaped = edges.ndim == 3 and len(edges) == 3 and min(edges.shape) >= 2
    return shaped and edges.dtype == np.int8 and edges.size <= 3 * 4 * CELLS


class Comparison(NamedTuple):
    # For each cell of the earlier picture: 0 if it looks the same, near 1 if its edges have nothing
    # in common, and NaN if it is too dark or too bright in either.
    distance: Array
    knock: Array | None = None  # how far the whole picture has moved, as fractions; it is undone


def compare_edges(before: Array, after: Array, sensor: str) -> Comparison:
    if before.shape != after.shape:
        return Comparison(np.full(before.shape[1:], np.nan))
    distance = edge_distance(before, after, sensor == "rgb", LEVELS)
    knocked = np.count_nonzero(distance > CHANGED / 2) > KNOCKED * distance.size
    if knocked and (shift := _shift(before, after)) is not None:
        old, new = _floats(before, LEVELS), _floats(after, LEVELS)
        flags = {"flags": cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, "borderValue": np.nan}
        back = [cv2.warpAffine(plane, shift, plane.shape[::-1], **flags) for plane in new]
        aligned = _distance(old, np.stack(back), sensor == "rgb")
        if np.sum(aligned > CHANGED / 2) < np.sum((distance > CHANGED / 2) & (aligned >= 0)) / 2:
            return Comparison(aligned, shift[:, 2] / aligned.shape[::-1])
    return Comparison(distance)


@native
def edge_distance(before: Array, after: Array, relit: bool, levels: float) -> Array:
    """With `relit`, a change of contrast over the whole picture is ignored."""
    return _distance(_floats(before, levels), _floats(after, levels), relit)


def _floats(edges: Array, levels: float) -> Array:
    return np.where(edges[0] == UNSEEN, np.nan, edges / np.float32(levels))


def _distance(before: Array, after: Array, relit: bool) -> Array:
    seen = np.isfinite(before[0] + after[0])
    if not seen.any():
        return before[0] + after[0]
    strong = (before[0] > 1) & (after[0] > 1)
    if relit and strong.any():
        gain = median(after[0][strong] / before[0][strong]) ** 0.5
        before, after = before * gain, after / gain
    noise = abs(quantile(before[0][seen], 0.1) - quantile(after[0][seen], 0.1))
    return np.linalg.norm(after - before, axis=0) / (before[0] + after[0] + 1 + 3 * noise)


def _shift(before: Array, after: Array) -> Array | None:
    strengths = (np.sqrt(one[0].clip(0), dtype=np.float32) for one in (before, after))
    warp, until = np.eye(2, 3, dtype=np.float32), (cv2.TERM_CRITERIA_COUNT, 12, 0)
    try:
        cv2.findTransformECC(*strengths, warp, cv2.MOTION_TRANSLATION, until, None, 3)
    except cv2.error:  # they have too little in common
        return None
    return warp if np.abs(warp[:, 2]).max() < MAX_KNOCK else None
