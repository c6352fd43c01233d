"""Lucas-Kanade motion between two pictures."""

import cv2
import numpy as np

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


def moments(before: Array, after: Array, cell: int) -> Array:
    """(8, rows, columns): each cell's mean of the gradients x, y and t, and of the products xx,
    xy, yy, xt and yt. Those are summed as they are made, or they would not fit the cache."""
    height, width = before.shape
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


def cell_means(planes: Array, cell: int) -> Array:
    """Down the rows and then along them, which is several times faster than a resize."""
    count, height, width = planes.shape
    share = np.full(cell, 1 / cell, np.float32)
    rows = share @ planes.reshape(-1, cell, width)
    return (rows.reshape(-1, cell) @ share).reshape(count, height // cell, width // cell)


def covariances(means: Array) -> Array:
    """xx, xy, yy, xt and yt, from the moments' means over some neighbourhoods. Each one's own
    means are removed, so that a change of brightness is not motion."""
    return means[3:] - means[PAIRS[0]] * means[PAIRS[1]]


def lucas_kanade(spread: Array) -> Array:
    """Motion (x, y) in pixels, from covariances."""
    xx, xy, yy, xt, yt = spread
    ridge = _ridge(xx, yy)
    xx, yy = xx + ridge, yy + ridge
    return np.array([xy * yt - yy * xt, xy * xt - xx * yt]) / (xx * yy - xy * xy)


def responses(spread: Array) -> Array:
    """What lucas_kanade gives for a shift of 1 across, and of 1 down. It is less on a blank."""
    xx, xy, yy = spread[:3]
    ridge = _ridge(xx, yy)
    det = (xx + ridge) * (yy + ridge) - xy * xy
    lost, cross = ridge / det, ridge / det * xy
    return np.array([[1 - lost * (yy + ridge), cross], [cross, 1 - lost * (xx + ridge)]])


def _ridge(xx: Array, yy: Array) -> Array:
    """Keeps blank cells and straight edges quiet."""
    return 0.3 + 0.02 * (xx + yy)
