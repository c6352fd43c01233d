"""Lucas-Kanade motion between two pictures."""

from collections.abc import Callable

import cv2
import numpy as np

from breathcam.frame import Array


def reduced_size(shape: tuple[int, ...], pixels: int, cell: int) -> tuple[int, int]:
    """Width and height in whole cells, of about `pixels` at most, in the picture's proportions."""
    height, width = shape[:2]
    scale = min(1.0, (pixels / (width * height)) ** 0.5) / cell
    return max(2, round(width * scale)) * cell, max(2, round(height * scale)) * cell


def shrink(picture: Array, size: tuple[int, int]) -> Array:
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def halve(image: Array, pixels: int) -> Array:
    """Halving in 8 bits is several times faster than any other reduction."""
    while image.shape[0] * image.shape[1] > pixels and min(image.shape[:2]) > 1:
        height, width = image.shape[0] // 2, image.shape[1] // 2
        image = shrink(image[: 2 * height, : 2 * width], (width, height))
    return image


def lucas_kanade(before: Array, after: Array, mean: Callable[[Array], Array]) -> Array:
    """Motion (x, y) in pixels, over the neighbourhoods that `mean` averages.

    Each neighbourhood's means are removed, so that a change of brightness is not motion.
    """
    both = before + after
    dx = cv2.Sobel(both, cv2.CV_32F, 1, 0, ksize=1, scale=0.25)
    dy = cv2.Sobel(both, cv2.CV_32F, 0, 1, ksize=1, scale=0.25)
    dt = after - before
    x, y, t = mean(dx), mean(dy), mean(dt)
    xx, xy, yy = mean(dx * dx) - x * x, mean(dx * dy) - x * y, mean(dy * dy) - y * y
    xt, yt = mean(dx * dt) - x * t, mean(dy * dt) - y * t
    ridge = 0.3 + 0.02 * (xx + yy)  # keeps blank cells and straight edges quiet
    xx, yy = xx + ridge, yy + ridge
    return np.stack([xy * yt - yy * xt, xy * xt - xx * yt]) / (xx * yy - xy * xy)
