"""The model's answer for one track at one second: where its rhythm is, and its breaths."""

from functools import cached_property

import numpy as np

from breathcam.features.series import STEP_HZ, STEPS
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.rate import find_breaths, find_gaps, possible_rates
from breathcam.monitor.roi import Roi
from breathcam.monitor.signals import explained, period_of, stray

MIN_CYCLES = 5  # with fewer, real breathing can look steady
# Measured, as size and timing together. A mobile strayed by 0.01; simulated breaths within 1 % of
# each other by more than this, in 99 windows of 100; and real people who breathed to a metronome
# by 0.09 or more.
STRAY_PER_CYCLE, MAX_STRAY = 0.003, 0.04
IN_STEP = 0.7  # share of a machine's signal that a waveform explains, if the machine causes it


class Rhythm:
    def __init__(
        self,
        view: View,
        within: Array,
        output: ModelOutput,
        before: "Rhythm | None",
        settled: Array,
        countable: Array,
        machine: Array | None,
    ) -> None:
        """`settled` marks the steps since the breather last moved. `countable` marks those in which
        a breath would have shown, so that a gap there is real. `machine` is a masked one's
        signal."""
        self.t, self.breathing = view.t, output.states[0] > 0.5
        self.rate, self._machine = float(output.rate), machine
        self.output = output._replace(waveform=_oriented(output.waveform, view.t, before))
        self.used = self.breathing & settled
        if self.used.sum() < 1.5 * period_of(self.rate):  # too few breaths to tell series apart
            self.used = self.breathing
        self.roi = Roi.of(view, within, self.output.waveform, self.used)
        self.signal = self.roi.signal(view, STEPS)
        self.cycles = (STEPS - int(view.cells.seen.argmax())) / period_of(self.rate)
        self.stray = stray(self.signal[int(view.cells.seen.argmax()) + 1 :], self.rate)
        self.breaths = find_breaths(self.output.waveform, self.breathing, self.rate)
        self.gaps = find_gaps(output, countable)
        self.rates = possible_rates(output, self.breaths, self.gaps)

    def replace_with(self, output: ModelOutput) -> None:
        """Another model's answer for the same breaths."""
        upright = output.waveform @ self.output.waveform >= 0
        self.output = output._replace(waveform=output.waveform * (1 if upright else -1))
        self.breaths = find_breaths(self.output.waveform, self.breathing, float(output.rate))
        self.rates = possible_rates(output, self.breaths, self.gaps)

    @cached_property
    def is_mechanical(self) -> bool:
        """A rule and not learnt, so that `ventilated` can turn it off. What a machine moves only
        slightly is too noisy to look steady, but keeps in step with it."""
        machine, waveform = self._machine, self.output.waveform
        return self.is_steady or (machine is not None and explained(machine, waveform) > IN_STEP)

    @cached_property
    def is_steady(self) -> bool:
        limit = min(MAX_STRAY, STRAY_PER_CYCLE * (self.cycles - 1))
        running = self.cycles >= MIN_CYCLES and self.breathing[-STEP_HZ:].any()
        return bool(running and np.hypot(*self.stray) < limit)


def _oriented(waveform: Array, t: int, before: Rhythm | None) -> Array:
    """The model's waveform has an arbitrary sign. Keep that of the last second, or for a new one
    put the narrow peaks, which are inhalation, on top."""
    agreement = 0.0
    if before and 0 < (shift := (t - before.t) * STEP_HZ) < len(waveform):
        agreement = float(waveform[:-shift] @ before.output.waveform[shift:])
    if abs(agreement) < 0.3 * float(waveform @ waveform):
        agreement = float(np.sum(waveform**3))
    return waveform if agreement >= 0 else -waveform
