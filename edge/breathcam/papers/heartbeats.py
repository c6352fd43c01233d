"""The wearable ATTMRNet's front end: R-R interval, R-peak amplitude and accelerometer, as in
the paper, and the beats' baseline and shape, which show a breath more often."""

import cv2
import numpy as np

from breathcam.features.filters import band_pass, detrend, standardise
from breathcam.features.front_ends import FrontEnd
from breathcam.features.series import MOTION, RECENT, STEP_HZ, STEPS, Cells, right_align
from breathcam.frame import ECG_HZ, Array
from breathcam.measured import Change, SensorSecond
from breathcam.papers.beats import MIN_BEATS, Beats, blur, read_beats

SAMPLES = RECENT // STEP_HZ * ECG_HZ
BAND_HZ = (0.1, 0.9)
WIDE_BAND_HZ = (0.06, 0.9)  # a ventilator may give 5 a minute
SPECTRUM_HZ = np.fft.rfftfreq(2 * RECENT, 1 / STEP_HZ)


def cubic(at: Array, t: Array, values: Array) -> Array:
    """A Hermite spline through the points, held level beyond its ends."""
    slopes = np.gradient(values, t)
    i = np.clip(np.searchsorted(t, at) - 1, 0, len(t) - 2)
    span = t[i + 1] - t[i]
    u = np.clip((at - t[i]) / span, 0, 1)
    bend = span * u * (1 - u) * ((1 - u) * slopes[i] - u * slopes[i + 1])
    return values[i] + (values[i + 1] - values[i]) * u * u * (3 - 2 * u) + bend


def surrogates(beats: Beats, seconds: float, tilt: Array | None = None) -> tuple[Array, Array]:
    """From up to 32 s: eight breathing signals; and the strength of the first two, the seconds
    between beats, and the strength of two more. `tilt` is the accelerometer's, at ECG_HZ."""
    steps, t = int(seconds * STEP_HZ + 1e-6), beats.t
    at = seconds - (np.arange(steps)[::-1] + 0.5) / STEP_HZ
    signals = np.zeros((7, steps))
    intervals = np.diff(t)
    usual = float(np.median(intervals)) if len(intervals) else 0
    even = np.abs(intervals - usual) < 0.3 * usual  # a missed or an early beat is no breath
    if even.sum() >= MIN_BEATS:
        signals[0] = cubic(at, t[1:][even], intervals[even] / usual)
        signals[1] = cubic(at, t, beats.heights / np.median(beats.heights))
        ways = (
            *_principal_components(at, t, beats.wholes, usual)[:2],
            _principal_components(at, t, beats.qrs, usual)[0],
        )
        signals[3:] = [cubic(at, t, values) for values in (beats.baselines, *ways)]
        signals = standardise(signals) * signals.std(1)[:, None]
        signals[:2] = band_pass(signals[:2], *BAND_HZ)
        signals[3:] = band_pass(signals[3:], *WIDE_BAND_HZ)
    if tilt is not None:
        tilt = detrend(np.interp(at * ECG_HZ, np.arange(len(tilt)), blur(tilt, 0.1)))
        power = np.abs(np.fft.rfft(tilt, 2 * RECENT))
        strongest = SPECTRUM_HZ[(power * ((SPECTRUM_HZ >= 0.1) & (SPECTRUM_HZ <= 1))).argmax()]
        signals[2] = band_pass(tilt, max(0.05, strongest - 0.4), strongest + 0.4)
    sizes = np.log10(signals.std(1) + 1e-4) + 2
    signals = standardise(signals, 1e-5)
    common = np.linalg.eigh(signals @ signals.T)[1][:, -1] @ signals
    context = np.array([*sizes[:2], usual, *sizes[3:5]], np.float32)
    return np.r_[signals, standardise(common[None], 1e-5)], context


def _principal_components(at: Array, t: Array, shapes: Array, period_s: float) -> Array:
    """Each beat's principal components, which vary as the chest's motion turns the heart."""
    courses = np.array([np.interp(at, t, values) for values in shapes.T])
    courses = band_pass(courses, BAND_HZ[0], float(np.clip(0.4 / period_s, 0.2, BAND_HZ[1])))
    return (shapes @ np.linalg.eigh(courses @ courses.T)[1][:, ::-1]).T


def window_inputs(samples: Array, stretch: float = 1) -> dict[str, Array]:
    """Training plays a record `stretch` times as slowly."""
    beats = read_beats(samples[:, 0])
    tilt = samples[:, 2:].sum(1) if samples.shape[1] > 1 else None
    if tilt is not None and stretch != 1:
        tilt = cv2.resize(tilt[None], (round(len(tilt) * stretch), 1))[0]
    seconds = min(len(samples) * stretch, SAMPLES) / ECG_HZ
    signals, context = surrogates(beats._replace(t=beats.t * stretch), seconds, tilt)
    seen = right_align(np.ones(signals.shape[1]), RECENT)
    return {"signals": right_align(signals, RECENT), "context": context, "seen": seen}


class BeatStream:
    def __init__(self, count: int) -> None:
        """The monitor is shown the first `count` signals."""
        self.places = np.tile(np.array([0.5, 0.5, MOTION], np.float32), (count, 1))
        self.reach = np.zeros((count, 2))
        self._samples: Array = np.empty((0, 1), np.float32)
        self._end_t = 0.0
        self.inputs: dict[str, Array] = {}

    def push(self, image: Array, t: float) -> None:
        unbroken = abs(t - self._end_t) < 0.1 and image.shape[1] == self._samples.shape[1]
        self._samples = np.concatenate([self._samples, image] if unbroken else [image])[-SAMPLES:]
        self._end_t = t + len(image) / ECG_HZ

    def window(self, t: int) -> Cells:
        series, seen = np.zeros((len(self.places), STEPS), np.float32), np.zeros(STEPS, np.float32)
        if len(self._samples) >= ECG_HZ and t - self._end_t < 1:
            self.inputs = window_inputs(self._samples)
            # At the size of a breath in a picture, so that the monitor sees no movement in it.
            series[:, -RECENT:] = 0.02 * np.gradient(self.inputs["signals"][: len(series)], axis=1)
            seen[-RECENT:] = self.inputs["seen"]
        return Cells(series, self.places, seen, np.ones(STEPS, np.float32))

    def light(self, t: int) -> Array:
        return np.zeros((2, RECENT), np.float32)

    def measured(self, t: int) -> tuple[list[Change], None]:
        return [], None

    def replay(self, t: int, second: SensorSecond) -> None:
        raise ValueError("an ECG has no traces")


class Heartbeats(FrontEnd):
    sensors = ("ecg",)
    signals = 8

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> BeatStream:
        self._beats = BeatStream(self.signals)
        return self._beats

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        return self._beats.inputs
