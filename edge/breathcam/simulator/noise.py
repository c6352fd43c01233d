"""Random signals and pictures."""

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def white(rng: Generator, *shape: int) -> Array:
    return rng.standard_normal(shape, np.float32)


def _filtered(rng: Generator, t: Array, gain: Array) -> Array:
    signal = np.fft.irfft(np.fft.rfft(white(rng, len(t))) * gain, len(t))
    return ((signal - signal.mean()) / (signal.std() + 1e-9)).astype(np.float32)


def wander(rng: Generator, t: Array, cutoff_hz: float) -> Array:
    """Slow noise of unit size."""
    hz = np.fft.rfftfreq(len(t), t[1] - t[0])
    return _filtered(rng, t, 1 / (1 + (hz / cutoff_hz) ** 2))


def gusts(rng: Generator, t: Array) -> Array:
    """A branch or curtain in wind: a loose resonance whose strength comes and goes."""
    hz = np.fft.rfftfreq(len(t), t[1] - t[0])
    centre = log_uniform(rng, 0.1, 1.6)
    width = max(0.06, centre * rng.uniform(0.25, 0.8))
    swing = _filtered(rng, t, 1 / np.sqrt(1 + ((hz - centre) / width) ** 4))
    return swing * np.exp(rng.uniform(0.2, 0.8) * wander(rng, t, 0.08))


def hunting(rng: Generator, t: Array) -> Array:
    """An exposure loop that never settles, from -1 to 1."""
    cycles = t / log_uniform(rng, 1, 12) + rng.random()
    if rng.random() < 0.4:
        cycles = cycles + 0.2 * wander(rng, t, 0.05)
    sine = np.sin(2 * np.pi * cycles)
    shapes = [sine, sine, np.tanh(5 * sine), 2 * (cycles % 1) - 1, wander(rng, t, 0.3) / 2]
    return shapes[rng.integers(len(shapes))].astype(np.float32)


def smooth_field(rng: Generator, shape: tuple[int, ...], grain: float) -> Array:
    """A random picture of about unit size, with features `grain` pixels across."""
    coarse = white(rng, int(shape[0] / grain) + 2, int(shape[1] / grain) + 2)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def blob(shape: tuple[int, ...], centre: Array, radii: Array) -> Array:
    """A Gaussian hill of height 1; centre and radii are (x, y) in pixels."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    distance = ((x - centre[0]) / radii[0]) ** 2 + ((y - centre[1]) / radii[1]) ** 2
    return np.exp(-0.5 * np.minimum(distance, 60)).astype(np.float32)


class Grain:
    """Fresh sensor noise for each frame, cut from one long draw, which is many times faster."""

    def __init__(self, rng: Generator, shape: tuple[int, ...]) -> None:
        self._rng, self._shape, self._size = rng, shape, shape[0] * shape[1]
        self._bank = white(rng, self._size + 200_000)

    def __call__(self) -> Array:
        start = self._rng.integers(len(self._bank) - self._size)
        return self._bank[start : start + self._size].reshape(self._shape)
