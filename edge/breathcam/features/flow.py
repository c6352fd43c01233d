"""Lucas-Kanade motion between two pictures."""

import cv2
import numpy as np

from breathcam.frame import Array

PAIRS = np.array([[0, 0, 1, 0, 1], [0, 1, 1, 2, 2]])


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


def moments(before: Array, after: Array) -> Array:
    """(8, H, W): the gradients x, y and t, and the products xx, xy, yy, xt and yt."""
    planes = np.empty((8, *before.shape), np.float32)
    both = before + after
    cv2.Sobel(both, cv2.CV_32F, 1, 0, planes[0], ksize=1, scale=0.25)
    cv2.Sobel(both, cv2.CV_32F, 0, 1, planes[1], ksize=1, scale=0.25)
    np.subtract(after, before, out=planes[2])
    for plane, a, b in zip(planes[3:], *PAIRS):
        np.multiply(planes[a], planes[b], out=plane)
    return planes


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
