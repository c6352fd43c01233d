"""Tells a picture that has frozen from one in which nothing moves."""

import math
from collections import deque

import cv2
import numpy as np

from breathcam.frame import Array
from breathcam.measured import rounded
from breathcam.sensors.timeline import FAULT_S, Changes

SAMPLE_S = 0.24
KEPT, LATEST = 40, 8  # samples
ROWS = 16  # that are looked at; the smallest frame has as many
TILES = 4  # to a side. A burnt-in clock changes a few of them, and noise all
# Shares of the pixels that change. Noisy streams gave 0.08 or more, and quiet ones 0.001 or less.
LIVELY, DEAD = 0.02, 0.2  # the second is of what is usual
SAME_DETAIL = 0.12  # a coarser encoding changed it by 0.3, and a freeze by 0.02
QUIET_S = 30.0  # a quiet encoder repeats itself from one keyframe to the next


class Liveness:
    """A working sensor's noise never stops, unless an encoder leaves it out. So a picture has
    frozen if it was noisy and no longer is; one that never was may show a chest that is still."""

    def __init__(self) -> None:
        self._changes = Changes()
        self._rows: Array = np.empty(0)  # the last sample of the picture, at full resolution
        self._samples: deque[tuple[float, float]] = deque(maxlen=KEPT)  # noise and detail
        self._usual = self._usual_detail = 0.0
        self._sampled_t = self._noisy_t = self._changed_t = self._frame_t = -math.inf
        self._encoded = False

    def note(self, image: Array, t: float) -> bool:
        """Whether the frame differs at all from the last."""
        new, first = self._changes.is_new(image), self._frame_t == -math.inf
        self._frame_t, self._changed_t = t, t if new else self._changed_t
        self._encoded |= new and not first and image.dtype == np.uint8
        if image.dtype == np.uint8 and t - self._sampled_t >= SAMPLE_S:
            grey = image if image.ndim == 2 else image[..., 1]
            self._sample(
                grey[:: len(grey) // ROWS][:ROWS, : grey.shape[1] // TILES * TILES].copy(), t
            )
        return new

    def alive_t(self, following: bool = False) -> float:
        """When the sensor last showed that it works. While `following` someone, a quiet picture
        is believed for ever: a pause must never pass for a fault."""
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
        """How much there is that is fine, in each tile of a camera's picture."""
        if not self._rows.size:
            return None
        rows = self._rows.astype(np.float32)
        parts = cv2.absdiff(rows[:, 1:], rows[:, :-1]), rows
        steps, level = (
            cv2.resize(one, (TILES, TILES), interpolation=cv2.INTER_AREA) for one in parts
        )
        return rounded(steps / (level + 1))

    def _sample(self, rows: Array, t: float) -> None:
        before, self._rows, self._sampled_t = self._rows, rows, t
        if before.shape != rows.shape:
            return
        changed = cv2.compare(before, rows, cv2.CMP_NE)
        tiles = cv2.resize(changed, (TILES, TILES), interpolation=cv2.INTER_AREA)
        noise = sorted(tiles.ravel().tolist())[TILES**2 // 2] / 255
        detail = cv2.norm(rows[:, 1:], rows[:, :-1], cv2.NORM_L1) / (cv2.sumElems(rows)[0] + 1)
        self._samples.append((noise, detail))
        if noise > DEAD * self._usual:
            noises, details = (sorted(values) for values in zip(*self._samples))
            # Low among them, as a chest that fills the picture rests between its breaths.
            self._usual, self._usual_detail = noises[len(noises) // 5], details[len(details) // 2]
            self._noisy_t = t
