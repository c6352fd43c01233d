"""The clearest rhythm is a machine's."""

import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.series import STEP_HZ, STEPS
from breathcam.monitor.body import Footprint
from breathcam.monitor.second import Second
from breathcam.monitor.view import View

MIN_CYCLES = 5  # in fewer, anyone can be steady
# How far size and timing may stray from a steady course, as a share and in radians. Measured: a
# mobile strayed 0.01; simulated breaths within 1 % of each other more than this, in 99 windows
# of 100; and real people who breathed to a metronome 0.09 or more.
STRAY_PER_CYCLE, MAX_STRAY = 0.003, 0.04


def check(second: Second) -> bool:
    rate = float(second.output.rate)
    return not second.rules.ventilated and is_steady(second.view, second.footprint, rate)


def is_steady(view: View, footprint: Footprint, rate: float, steps: int = STEPS) -> bool:
    """A pendulum that runs down is steady too."""
    signal = footprint.signal(view, steps=steps)[int(view.cells.seen[-steps:].argmax()) + 1 :]
    period = 60 * STEP_HZ / rate
    if (cycles := len(signal) / period) < MIN_CYCLES:
        return False
    turning = np.exp(-2j * np.pi * np.arange(len(signal)) / period)
    envelope = np.convolve(signal * turning, np.hanning(round(2 * period) + 1), "valid")
    course = np.stack([np.log(np.abs(envelope) + 1e-9), np.unwrap(np.angle(envelope))])
    return np.hypot(*detrend(course).std(1)) < min(MAX_STRAY, STRAY_PER_CYCLE * (cycles - 1))
