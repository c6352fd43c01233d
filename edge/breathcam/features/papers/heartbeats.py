"""The wearable ATTMRNet's front end: R-R interval, R-peak amplitude and accelerometer."""

import cv2
import numpy as np

from breathcam.features.filters import band_pass, detrend, standardise
from breathcam.features.front_ends import FrontEnd
from breathcam.features.series import MOTION, RECENT, STEP_HZ, STEPS, Cells, right_align
from breathcam.frame import ECG_HZ, Array

SAMPLES = RECENT // STEP_HZ * ECG_HZ
BAND_HZ = (0.1, 0.9)
MIN_BEATS = 6
QRS = np.arange(-15, 16)  # samples around a beat
ALIKE = 0.8  # correlation with the usual beat, which noise does not reach
SPECTRUM_HZ = np.fft.rfftfreq(2 * RECENT, 1 / STEP_HZ)


def _blur(signal: Array, sigma_s: float) -> Array:
    taps = 2 * int(3 * sigma_s * ECG_HZ) + 1
    return cv2.GaussianBlur(signal[None], (taps, 1), sigma_s * ECG_HZ)[0]


def _highest(signal: Array, span_s: float) -> Array:
    return cv2.dilate(signal[None], np.ones((1, int(span_s * ECG_HZ) | 1), np.uint8))[0]


def find_beats(ecg: Array) -> tuple[Array, Array]:
    """The time in seconds and the height of each ordinary beat."""
    smooth = _blur(ecg, 0.005)
    sharp = smooth - _blur(ecg, 0.03)
    energy = _blur(np.gradient(sharp) ** 2, 0.025)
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


def cubic(at: Array, t: Array, values: Array) -> Array:
    """A Hermite spline through the points, held level beyond its ends."""
    slopes = np.gradient(values, t)
    i = np.clip(np.searchsorted(t, at) - 1, 0, len(t) - 2)
    span = t[i + 1] - t[i]
    u = np.clip((at - t[i]) / span, 0, 1)
    bend = span * u * (1 - u) * ((1 - u) * slopes[i] - u * slopes[i + 1])
    return values[i] + (values[i + 1] - values[i]) * u * u * (3 - 2 * u) + bend


def surrogates(samples: Array) -> tuple[Array, Array]:
    """From up to 32 s of samples: the three breathing signals; the first two's strengths, and
    the seconds between beats."""
    steps = len(samples) * STEP_HZ // ECG_HZ
    at = len(samples) / ECG_HZ - (np.arange(steps)[::-1] + 0.5) / STEP_HZ
    signals = np.zeros((3, steps))
    t, heights = find_beats(np.ascontiguousarray(samples[:, 0] - samples[:, 0].mean()))
    intervals = np.diff(t)
    usual = np.median(intervals) if len(intervals) else 0
    even = np.abs(intervals - usual) < 0.3 * usual  # a missed or an early beat is no breath
    if even.sum() >= MIN_BEATS:
        signals[0] = cubic(at, t[1:][even], intervals[even] / usual)
        signals[1] = cubic(at, t, heights / np.median(heights))
        signals[:2] = band_pass(standardise(signals[:2]) * signals[:2].std(1)[:, None], *BAND_HZ)
    if samples.shape[1] > 1:
        tilt = np.interp(at * ECG_HZ, np.arange(len(samples)), _blur(samples[:, 2:].sum(1), 0.1))
        power = np.abs(np.fft.rfft(detrend(tilt), 2 * RECENT))
        strongest = SPECTRUM_HZ[(power * ((SPECTRUM_HZ >= 0.1) & (SPECTRUM_HZ <= 1))).argmax()]
        signals[2] = band_pass(detrend(tilt), max(0.05, strongest - 0.4), strongest + 0.4)
    sizes = np.log10(signals[:2].std(1) + 1e-4) + 2
    return standardise(signals, 1e-5), np.array([*sizes, usual], np.float32)


def window_inputs(samples: Array) -> dict[str, Array]:
    signals, context = surrogates(samples)
    seen = right_align(np.ones(signals.shape[1]), RECENT)
    return {"signals": right_align(signals, RECENT), "context": context, "seen": seen}


class BeatStream:
    picture: Array | None = None

    def __init__(self) -> None:
        self.places = np.tile(np.array([0.5, 0.5, MOTION], np.float32), (3, 1))
        self._samples: Array = np.empty((0, 1), np.float32)
        self._end_t = 0.0
        self.inputs: dict[str, Array] = {}

    def push(self, image: Array, t: float) -> None:
        unbroken = abs(t - self._end_t) < 0.1 and image.shape[1] == self._samples.shape[1]
        self._samples = np.concatenate([self._samples, image] if unbroken else [image])[-SAMPLES:]
        self._end_t = t + len(image) / ECG_HZ

    def window(self, t: int) -> Cells:
        series, seen = np.zeros((3, STEPS), np.float32), np.zeros(STEPS, np.float32)
        if len(self._samples) >= ECG_HZ and t - self._end_t < 1:
            self.inputs = window_inputs(self._samples)
            # At the size of a breath in a picture, so that the monitor sees no movement in it.
            series[:, -RECENT:] = 0.02 * np.gradient(self.inputs["signals"], axis=1)
            seen[-RECENT:] = self.inputs["seen"]
        return Cells(series, self.places, seen, np.ones(STEPS, np.float32))

    def light(self, t: int) -> Array:
        return np.zeros(RECENT, np.float32)


class Heartbeats(FrontEnd):
    sensors = ("ecg",)
    sees_pauses = False  # these signals also fade in someone who breathes well

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> BeatStream:
        self._beats = BeatStream()
        return self._beats

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        return self._beats.inputs
