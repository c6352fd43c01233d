"""The clearest rhythm is a machine's."""

import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.series import STEP_HZ, STEPS
from breathcam.monitor.body import Footprint
from breathcam.monitor.second import Second
from breathcam.monitor.view import View

MIN_CYCLES = 5  # in fewer, anyone can be steady
MAX_STRAY = 0.04


def check(second: Second) -> bool:
    return not second.rules.ventilated and is_steady(
        second.view, second.footprint, second.output.rate
    )


def is_steady(view: View, footprint: Footprint, rate: float, steps: int = STEPS) -> bool:
    stray, cycles = strays(view, footprint, rate, steps)
    return cycles >= MIN_CYCLES and stray < MAX_STRAY


def strays(view: View, footprint: Footprint, rate: float, steps: int) -> tuple[float, float]:
    """How far the size and timing of the cycles stray from a steady course, as a share of their
    size and in radians, and over how many cycles. A pendulum that runs down is steady too."""
    seen = view.cells.seen[-steps:]
    signal = footprint.signal(view, steps=steps)[int(seen.argmax()) + 1 :]
    period = 60 * STEP_HZ / rate
    if len(signal) < MIN_CYCLES * period:
        return np.inf, len(signal) / period
    t = np.arange(len(signal))
    window = np.hanning(round(2 * period) + 1)
    envelope = np.convolve(signal * np.exp(-2j * np.pi * t / period), window, "valid")
    course = np.stack([np.log(np.abs(envelope) + 1e-9), np.unwrap(np.angle(envelope))])
    return float(np.hypot(*detrend(course).std(1))), len(signal) / period
