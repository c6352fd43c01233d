"""Lucas-Kanade motion between two pictures."""

import cv2
import numpy as np

from breathcam.features.kernel import native
from breathcam.frame import Array

PAIRS = np.array([[0, 0, 1, 0, 1], [0, 1, 1, 2, 2]])
SCALES = 1 / np.array([4, 4, 1, 16, 16, 16, 4, 4], np.float32)[:, None, None]  # of the moments


def reduced_size(shape: tuple[int, ...], pixels: int, cell: int) -> tuple[int, int]:
    """Width and height in whole cells, of about `pixels` at most, in the picture's proportions."""
    height, width = shape[:2]
    scale = min(1.0, (pixels / (width * height)) ** 0.5) / cell
    return max(2, round(width * scale)) * cell, max(2, round(height * scale)) * cell


def shrink(picture: Array, size: tuple[int, int]) -> Array:
    if picture.shape[1::-1] == (4 * size[0], 4 * size[1]):  # OpenCV is fast only at halving
        picture = shrink(picture, (2 * size[0], 2 * size[1]))
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def halve(image: Array, pixels: int) -> Array:
    """Halving in 8 bits is several times faster than any other reduction."""
    while image.shape[0] * image.shape[1] > pixels and min(image.shape[:2]) > 1:
        height, width = image.shape[0] // 2, image.shape[1] // 2
        image = shrink(image[: 2 * height, : 2 * width], (width, height))
    return image


@native
def add_frame(total: Array, image: Array, factor: int) -> None:
    """Adds the sum of each square of pixels. `factor` is a power of 2; any rest is left out."""
    rows, columns = total.shape
    part = image[: rows * factor, : columns * factor]
    if factor == 1:
        cv2.accumulate(np.ascontiguousarray(part), total)
    else:
        total += shrink(part.astype(np.float32), (columns, rows)) * np.float32(factor**2)


@native
def blur(picture: Array, side: float, scale: float) -> Array:
    """Over 3x3 pixels, where `side` is the weight of each neighbour."""
    weights = np.array([side, 1 - 2 * side, side], np.float32)
    return cv2.sepFilter2D(np.ascontiguousarray(picture), -1, weights * np.float32(scale), weights)


@native
def shading(picture: Array, reach: int) -> Array:
    """1 more than the mean of the pixels within reach, so that it can be divided by."""
    return cv2.blur(picture, (2 * reach + 1,) * 2) + 1


@native
def sample(picture: Array, points: Array) -> Array:
    """Bilinear, at (x, y) in pixels. The rim goes on beyond the picture."""
    last = np.array(picture.shape[::-1]) - 1
    inside = np.clip(points, 0, last)
    (left, top), (x, y) = inside.astype(int).T, (inside % 1).astype(np.float32).T
    right, bottom = np.minimum(left + 1, last[0]), np.minimum(top + 1, last[1])
    upper, lower = ((1 - x) * picture[row, left] + x * picture[row, right] for row in (top, bottom))
    return upper + y * (lower - upper)


@native
def moments(before: Array, after: Array, cell: int, gain: float = 1.0) -> Array:
    """(8, rows, columns): each cell's mean of the gradients x, y and t, and of the products xx,
    xy, yy, xt and yt. `before` is first scaled by `gain`."""
    (height, width), before = before.shape, before * np.float32(gain)
    planes, both = np.empty((3, height, width), np.float32), before + after
    flat = both.ravel()  # four times the gradients, and 0 at the rim
    np.subtract(flat[2:], flat[:-2], out=planes[0].ravel()[1:-1])
    np.subtract(both[2:], both[:-2], out=planes[1, 1:-1])
    planes[0, :, :: width - 1] = planes[1, :: height - 1] = 0
    np.subtract(after, before, out=planes[2])
    bands, ones = planes.reshape(3, -1, cell, width), np.ones(cell, np.float32)
    sums = np.empty((8, height // cell, width), np.float32)
    np.matmul(ones, bands, out=sums[:3])
    for total, a, b in zip(sums[3:], *PAIRS):
        np.einsum("rcw,rcw->rw", bands[a], bands[b], out=total)
    means = (sums.reshape(-1, cell) @ (ones / cell**2)).reshape(8, height // cell, width // cell)
    return means * SCALES


@native
def cell_means(picture: Array, cell: int) -> Array:
    """Down the rows and then along them, which is several times faster than a resize."""
    height, width = picture.shape
    share = np.full(cell, 1 / cell, np.float32)
    rows = share @ picture.reshape(-1, cell, width)
    return (rows.reshape(-1, cell) @ share).reshape(height // cell, width // cell)


def covariances(means: Array) -> Array:
    """xx, xy, yy, xt and yt, from the moments' means over some neighbourhoods. Each one's own
    means are removed, so that a change of brightness is not motion."""
    return means[3:] - means[PAIRS[0]] * means[PAIRS[1]]


@native
def solve(spread: Array) -> Array:
    """Lucas-Kanade, from covariances to six rows: the motion (x, y) in pixels, and the responses to
    a unit shift across and down. A cell with little texture responds weakly."""
    xx, xy, yy, xt, yt = spread
    ridge = 0.3 + 0.02 * (xx + yy)  # keeps blank cells and straight edges quiet
    xx, yy = xx + ridge, yy + ridge
    inverse = 1 / (xx * yy - xy * xy)
    lost, motion = ridge * inverse, np.array([xy * yt - yy * xt, xy * xt - xx * yt]) * inverse
    return np.array([*motion, 1 - lost * yy, lost * xy, lost * xy, 1 - lost * xx])
