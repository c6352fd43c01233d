"""The beats of an ECG, and what each looks like."""

from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.filters import detrend, standardise
from breathcam.frame import ECG_HZ, Array

MIN_BEATS = 6
QRS = np.arange(-15, 16)  # samples around a beat
WHOLE_BEAT = np.arange(-30, 80, 4)  # with its T wave
BEFORE = np.arange(-30, -15, 3)  # the level stretch between P and Q
ALIKE = 0.8  # correlation with the usual beat, which noise does not reach


class Beats(NamedTuple):
    t: Array
    heights: Array
    baselines: Array
    qrs: Array  # (beats, samples) how each differs from the usual one
    wholes: Array  # the same, of the whole beat


def read_beats(ecg: Array) -> Beats:
    ecg = np.ascontiguousarray(ecg - ecg.mean())
    t, heights = find_beats(ecg)
    if not len(t):
        return Beats(t, heights, t, t, t)

    def around(offsets: Array, sigma_s: float) -> Array:
        at = t[:, None] * ECG_HZ + offsets
        return np.interp(at, np.arange(len(ecg)), blur(ecg, sigma_s)) / (np.median(heights) + 1e-12)

    whole = WHOLE_BEAT[0.7 * np.median(np.diff(t)) * ECG_HZ > WHOLE_BEAT]
    shapes = _unusual(around(QRS[::2], 0.005)), _unusual(around(whole, 0.012))
    return Beats(t, heights, around(BEFORE, 0.02).mean(1), *shapes)


def _unusual(shapes: Array) -> Array:
    """Each beat's difference from the usual shape, corrected for timing and clipped."""
    shapes = detrend(shapes)
    usual = np.median(shapes, axis=0)
    slope = np.gradient(usual)
    shapes = shapes - usual
    shapes -= np.outer(shapes @ slope, slope) / (slope @ slope + 1e-12)
    sizes = np.linalg.norm(shapes, axis=1, keepdims=True)
    return shapes * np.minimum(1, 2 * np.median(sizes) / (sizes + 1e-12))


def blur(signal: Array, sigma_s: float) -> Array:
    taps = 2 * int(3 * sigma_s * ECG_HZ) + 1
    return cv2.GaussianBlur(signal[None], (taps, 1), sigma_s * ECG_HZ)[0]


def _highest(signal: Array, span_s: float) -> Array:
    return cv2.dilate(signal[None], np.ones((1, int(span_s * ECG_HZ) | 1), np.uint8))[0]


def find_beats(ecg: Array) -> tuple[Array, Array]:
    """The time in seconds and the height of each ordinary beat."""
    smooth = blur(ecg, 0.005)
    sharp = smooth - blur(ecg, 0.03)
    energy = blur(np.gradient(sharp) ** 2, 0.025)
    usual = np.median(_highest(energy, 2))
    peaks = np.flatnonzero((energy == _highest(energy, 0.5)) & (energy > 0.25 * usual))
    peaks = peaks[(peaks > 2 * QRS[-1]) & (peaks < len(ecg) - 2 * QRS[-1] - 1)]
    if len(peaks) < MIN_BEATS:
        return np.empty(0), np.empty(0)
    shapes = sharp[peaks[:, None] + QRS]
    sign = 1 if np.median(shapes.max(1) + shapes.min(1)) >= 0 else -1  # a lead may be reversed
    peaks = peaks + QRS[(sign * shapes).argmax(1)]
    peaks = peaks[np.diff(peaks, prepend=-ECG_HZ) > QRS[-1]]  # a flat top is found twice
    shapes = standardise(sharp[peaks[:, None] + QRS])
    ordinary = shapes @ standardise(np.median(shapes, axis=0)) / len(QRS) > ALIKE
    if ordinary.sum() < max(MIN_BEATS, 0.6 * len(peaks)) or np.median(energy) > 0.15 * usual:
        return np.empty(0), np.empty(0)
    peaks = peaks[ordinary]
    before, top, after = (sharp[peaks + step] for step in (-1, 0, 1))
    between = np.clip(0.5 * (before - after) / (before - 2 * top + after - sign * 1e-12), -1, 1)
    heights = np.ptp(smooth[peaks[:, None] + QRS], axis=1)
    return (peaks + between) / ECG_HZ, heights
