"""Finds the bands that a mains lamp and a rolling shutter roll across a picture.

They travel. Whatever moves to and fro in one place makes a standing wave, whose spectrum is the
same in both directions.
"""

from functools import cache

import cv2
import numpy as np

from breathcam.features.ranks import median
from breathcam.features.series import STEP_HZ, STEPS
from breathcam.frame import Array

MIN_SEEN = 6 * STEP_HZ
# The least share of the change in all lines that must travel. A real lamp gave 0.3 or more, and
# real chests 0.1 or less.
MIN_SHARE = 0.16
# The median change of sharpness in a step, and its share at one rate. Measured: lenses gave over
# 0.02 and 0.6, and a chest that fills the picture 0.006 and 0.13.
MIN_SHARPENING, SWEEP_SHARE = 0.01, 0.45
WAVE_NUMBERS = 48  # across the picture, in quarters of a band
SLOWEST = 3  # bins of the spectrum, which are about 1 a minute each
WANDER_STEPS = 4 * STEP_HZ  # the mains drifts, so the phase is followed and not fixed


def find_bands(lines: Array, seen: Array) -> Array | None:
    """From how each line of cells brightened in each step, to the bands' rhythm and its second
    harmonic as four orthonormal rows. None if nothing rolls."""
    if seen.sum() < MIN_SEEN:
        return None
    lines = np.tanh(lines / (2 * np.abs(lines).sum(1, keepdims=True) / seen.sum() + 1e-9))
    carriers = tuple(_waves(len(lines)) @ lines)
    spectrum = cv2.dft(cv2.merge(carriers), flags=cv2.DFT_ROWS)
    power = spectrum[..., 0] ** 2 + spectrum[..., 1] ** 2
    excess = power[:, SLOWEST : 1 - SLOWEST] - power[:, -SLOWEST : SLOWEST - 1 : -1]
    number, cycles = np.unravel_index(excess.argmax(), excess.shape)
    if 2 * excess.max() <= MIN_SHARE * len(lines) * seen.sum() * np.sum(lines * lines):
        return None
    return _follow(carriers[0][number] + 1j * carriers[1][number], cycles + SLOWEST, seen)


def find_sweep(sharpening: Array, seen: Array) -> Array | None:
    """The rhythm of a lens that hunts for focus, from the picture's change of sharpness in each
    step. A keyframe also changes sharpness, but only for a step or two."""
    if seen.sum() < MIN_SEEN or median(np.abs(sharpening[seen > 0])) < MIN_SHARPENING:
        return None
    power = np.abs(np.fft.rfft(sharpening)) ** 2
    cycles = SLOWEST + int(power[SLOWEST:].argmax())
    width = 1 + round(STEPS / seen.sum())
    if power[max(0, cycles - width) : cycles + width + 1].sum() < SWEEP_SHARE * power.sum():
        return None
    return _follow(sharpening, cycles, seen)


def _follow(signal: Array, cycles: int, seen: Array) -> Array:
    turning = np.exp(2j * np.pi * cycles * np.arange(STEPS) / STEPS)
    slow = signal / turning
    slow = cv2.GaussianBlur(np.stack([slow.real, slow.imag]), (6 * WANDER_STEPS + 1, 1), 0)
    phase = np.angle(turning * (slow[0] + 1j * slow[1]))
    rhythm = np.stack([np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)], 1)
    return np.linalg.qr(rhythm * seen[:, None])[0].T.astype(np.float32)


@cache
def _waves(lines: int) -> Array:
    """The cosine and the sine of each number of bands."""
    angles = 2 * np.pi * np.outer(np.arange(3, WAVE_NUMBERS) / 4, np.arange(lines) / lines)
    return np.stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
