"""Numbers that describe one breathing signal, or compare two. None of them decides anything."""

import math

import cv2
import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.kernel import native
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array

SWING = 2.8  # a sine's standard deviations from trough to peak, and so the model's usual breath
NEAR_RATES = np.linspace(0.72, 1.38, 9)
MAX_LAG = 3 * STEP_HZ  # half of a slow breath


def period_of(rate: float) -> float:
    """The period in steps."""
    return 60 * STEP_HZ / rate


def speed_of(waveform: Array) -> Array:
    return waveform - np.concatenate([waveform[:1], waveform[:-1]])


@native
def explained(signal: Array, waveform: Array) -> float:
    """The share of a series' variance that a waveform explains, at any phase."""
    speed = speed_of(waveform)
    shares = [(signal @ part) ** 2 / (part @ part + 1e-9) for part in (waveform, speed)]
    return float(sum(shares) / (signal @ signal + 1e-12))


def coherence(one: Array, other: Array) -> float:
    """The squared correlation of two series, at the lag that suits them best."""
    one, other = (np.tanh(x / (3 * np.abs(x).mean() + 1e-9)) for x in (one, other))  # no spikes
    products = np.correlate(one, other[MAX_LAG:-MAX_LAG])
    return float(np.square(products).max() / (one @ one * (other @ other) + 1e-12))


def tone(speed: Array, rate: float) -> tuple[float, float]:
    """The strongest sine near a rate: its depth from trough to peak, and its share of the variance.
    This tells shallow breaths from noise of the same size."""
    size, cycles, variance = strongest_sine(speed, NEAR_RATES / period_of(rate)).tolist()
    return size / math.sin(math.pi * min(0.5, cycles)), min(1.0, size**2 / 2 / (variance + 1e-12))


@native
def strongest_sine(series: Array, cycles: Array) -> Array:
    """The amplitude and frequency of the strongest sine, and the series' variance."""
    waves = np.exp(2j * np.pi * np.outer(cycles, np.arange(len(series))))
    sizes = np.abs(waves @ (series - series.mean())) * 2 / len(series)
    return np.array([sizes.max(), cycles[sizes.argmax()], series.var()])


def span_of(rate: float) -> int:
    """The steps that one whole breath may take."""
    return max(2 * STEP_HZ, round(1.25 * period_of(rate))) | 1


def depths(speed: Array, rate: float) -> Array:
    """The height of each peak and the depth of each trough, by the top-hat transform. A drift or a
    knock does not come back, and so has neither."""
    position = cv2.GaussianBlur(
        np.cumsum(speed, dtype=np.float32)[None],
        (0, 0),
        0.08 * period_of(rate),
        sigmaY=1e-3,
        borderType=cv2.BORDER_REPLICATE,
    )
    span = np.ones((1, span_of(rate)), np.uint8)
    hats = (cv2.morphologyEx(position, hat, span) for hat in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT))
    return np.maximum(*hats)[0]


def stray(signal: Array, rate: float) -> tuple[float, float]:
    """How far a rhythm's size and timing stray from a steady course, as a share and in radians.
    A pendulum that runs down is steady too. Both are 1 while it has under three cycles."""
    period = period_of(rate)
    if len(signal) < 3 * max(period, 3):
        return 1.0, 1.0
    size, timing = envelope_spread(signal, period, round(2 * period) + 1).tolist()
    return size, timing


@native
def envelope_spread(signal: Array, period: float, taps: int) -> Array:
    """How far the log of its envelope's size, and its phase, stray from a line."""
    turning = np.exp(-2j * np.pi * np.arange(len(signal)) / period)
    envelope = np.convolve(signal * turning, np.hanning(taps), "valid")
    turns = np.angle(envelope[1:] * envelope[:-1].conj()).cumsum()
    return detrend(np.stack([np.log(np.abs(envelope[1:]) + 1e-9), turns])).std(1)


def runs(marks: Array) -> Array:
    """The start and the end of each run of true values, as rows."""
    padded = np.concatenate([[False], marks, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
