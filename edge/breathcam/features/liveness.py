"""Tells a picture that has frozen from one in which nothing moves."""

import math
from collections import deque

import numpy as np

from breathcam.features.kernel import native
from breathcam.frame import Array
from breathcam.measured import rounded
from breathcam.sensors.clock import FAULT_S

SAMPLE_S = 0.24
MIN_INTERVAL_S = 0.07  # frames closer together than this are not compared
KEPT, LATEST = 40, 8  # samples
ROWS = 16  # that are looked at; the smallest frame has as many
TILES = 4  # to a side. A burnt-in clock changes a few of them, and noise all
# Shares of the pixels that change. Noisy streams gave 0.08 or more, and quiet ones 0.001 or less.
LIVELY, DEAD = 0.02, 0.2  # the second is a share of this stream's usual value
SAME_DETAIL = 0.12  # a coarser encoding changed it by 0.3, and a freeze by 0.02
QUIET_S = 30.0  # a quiet encoder repeats itself from one keyframe to the next


class Changes:
    """Tells a new picture from a repeat. A working sensor's noise is never the same twice."""

    def __init__(self) -> None:
        self._last: int | None = None

    def is_new(self, image: Array) -> bool:
        # Every 15th row still meets each block of an encoder.
        rows = image[:: 7 if len(image) < 400 else 15] if image.size > 10_000 else image
        if rows.dtype != np.uint8 or rows.ndim > 2:
            rows = np.ascontiguousarray(rows).reshape(len(rows), -1).view(np.uint8)
        before, self._last = self._last, checksum(rows)
        return before != self._last


@native
def checksum(rows: Array) -> int:
    """A quick hash: each word of 8 bytes is multiplied by its own odd number, and summed."""
    words = np.ascontiguousarray(rows[:, : rows.shape[1] // 8 * 8]).view(np.uint64).ravel()
    return int(words @ np.arange(1, 2 * len(words), 2, dtype=np.uint64))


@native
def tile_sums(before: Array, now: Array) -> Array:
    """For each tile: the pixels that changed, the steps between neighbours, and the light."""
    old, new = (one.reshape(TILES, -1, TILES, one.shape[1] // TILES) for one in (before, now))
    parts = old != new, np.abs(np.diff(new.astype(np.int16))), new
    return np.array([part.sum((1, 3)) for part in parts], np.float32)


class Liveness:
    """A picture has frozen if it was noisy and no longer is. One that never was noisy comes from an
    encoder that drops noise, and may show a chest that is still."""

    def __init__(self) -> None:
        self._changes = Changes()
        self._rows: Array = np.empty(0)  # the last sample of the picture, at full resolution
        self._sums: Array | None = None  # of its tiles
        self._samples: deque[tuple[float, float]] = deque(maxlen=KEPT)  # noise and detail
        self._usual = self._usual_detail = 0.0
        self._sampled_t = self._noisy_t = self._changed_t = self._frame_t = -math.inf
        self._encoded = False

    def note(self, image: Array, t: float) -> bool:
        """Whether the frame differs at all from the last that was looked at."""
        due, first = not 0 <= t - self._changed_t < MIN_INTERVAL_S, self._frame_t == -math.inf
        new = due and self._changes.is_new(image)
        self._frame_t, self._changed_t = t, t if new else self._changed_t
        self._encoded |= new and not first and image.dtype == np.uint8
        if image.dtype == np.uint8 and t - self._sampled_t >= SAMPLE_S:
            grey = image if image.ndim == 2 else image[..., 1]
            self._sample(
                grey[:: len(grey) // ROWS][:ROWS, : grey.shape[1] // TILES * TILES].copy(), t
            )
        return new

    def alive_t(self, following: bool = False) -> float:
        """When the sensor last showed that it works. While `following` someone, a noiseless picture
        counts as alive, so that a pause is never reported as a sensor fault."""
        if self._usual >= LIVELY:
            same = abs(self.texture()[1] - self._usual_detail) < SAME_DETAIL * self._usual_detail
            return self._noisy_t if same else self._frame_t
        if not self._encoded:
            return self._changed_t
        return (
            self._frame_t if following else min(self._frame_t, self._changed_t + QUIET_S - FAULT_S)
        )

    def texture(self) -> tuple[float, float]:
        """Of the last 2 s: the share of pixels that change, and how much fine detail there is."""
        latest = list(self._samples)[-LATEST:] or [(0.0, 0.0)]
        noise, detail = (sorted(values)[len(latest) // 2] for values in zip(*latest))
        return noise, detail

    def detail(self) -> Array | None:
        """The amount of fine detail in each tile of a camera's picture."""
        if self._sums is None:
            return None
        return rounded(self._sums[1] / (self._sums[2] + self._rows.size / TILES**2))

    def _sample(self, rows: Array, t: float) -> None:
        before, self._rows, self._sampled_t = self._rows, rows, t
        self._sums = sums = tile_sums(before if before.shape == rows.shape else rows, rows)
        if before.shape != rows.shape:
            return
        changed, steps, light = sums.reshape(3, -1).tolist()
        noise = sorted(changed)[TILES**2 // 2] * TILES**2 / rows.size
        detail = sum(steps) / (sum(light) + 1)
        self._samples.append((noise, detail))
        if noise > DEAD * self._usual:
            noises, details = (sorted(values) for values in zip(*self._samples))
            # A low quantile, since a chest that fills the picture changes most pixels as it moves.
            self._usual, self._usual_detail = noises[len(noises) // 5], details[len(details) // 2]
            self._noisy_t = t
