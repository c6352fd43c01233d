"""The papers' signal processing, without scipy, which would double the runtime's memory."""

import numpy as np

from breathcam.features.series import STEP_HZ
from breathcam.frame import Array


def detrend(signals: Array) -> Array:
    ramp = np.linspace(-1, 1, signals.shape[-1])
    slopes = signals @ ramp / (ramp @ ramp)
    return signals - signals.mean(-1, keepdims=True) - slopes[..., None] * ramp


def band_pass(signals: Array, low_hz: float, high_hz: float, order: int = 4) -> Array:
    """A Butterworth filter run forwards and backwards, which is its squared gain at no delay."""
    steps = signals.shape[-1]
    mirrored = np.concatenate([signals, signals[..., ::-1]], -1)
    hz = np.maximum(np.fft.rfftfreq(2 * steps, 1 / STEP_HZ), 1e-6)
    distance = (hz**2 - low_hz * high_hz) / (hz * (high_hz - low_hz))
    return np.fft.irfft(np.fft.rfft(mirrored) / (1 + distance ** (2 * order)))[..., :steps]


def standardise(signals: Array, floor: float = 1e-9) -> Array:
    """Mean 0 and deviation 1, cut off at three deviations. What is under `floor` stays small."""
    centred = signals - signals.mean(-1, keepdims=True)
    return np.clip(centred / (centred.std(-1, keepdims=True) + floor), -3, 3)
