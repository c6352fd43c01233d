"""What is known of one zone at one second, for the checks to judge."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.region import CHECK_S, Region, Roi, explained
from breathcam.monitor.view import View

LIKELY = 0.5  # defined
COUNTABLE = 0.7  # fitted: the share of the series that the waveform explains
POSSIBLE, PROBABLE, SURE = 0.4, 0.75, 0.9  # fitted: the model's probabilities
QUICK = 50  # defined, a minute: over a resting child's breaths, under most pulses and strides
RAGGED = 1.35  # measured, in a sine's steps: uneven breaths gave 1.2, and a noisy sensor 1.5


class Rules(NamedTuple):
    age: str
    apnea_after: float
    interval_scale: float
    ventilated: bool = False
    wary: bool = False  # see FrontEnd


@dataclass(frozen=True)
class CheckContext:
    view: View
    within: Array  # marks the zone's series
    output: ModelOutput
    region: Region | None  # of whoever is being followed
    rules: Rules
    cleared: bool = False  # the last second's rhythm passed the checks, and taught the region

    @cached_property
    def breathing(self) -> Array:
        """The steps at which the model sees a breath."""
        return self.output.states[0] > LIKELY

    @cached_property
    def has_rhythm(self) -> bool:
        """Whether the model's answer is worth checking at all."""
        output = self.output
        if output.presence < POSSIBLE or not self.breathing.any():
            return False
        # Uneven breaths have no one rate, but can be counted.
        return output.confidence >= PROBABLE or (
            output.confidence >= POSSIBLE and self.is_countable
        )

    def breathed_within(self, seconds: int) -> bool:
        """A gap in the frames does not count against them."""
        seen = np.flatnonzero(self.view.cells.seen[-RECENT:])
        return bool(self.breathing[seen[-seconds * STEP_HZ :]].any())

    @property
    def is_quick(self) -> bool:
        """Whether the rhythm is too fast for a resting person of this age."""
        return bool(self.output.rate >= QUICK) and self.rules.age != "infant"

    @cached_property
    def is_in_region(self) -> bool:
        """Whether the followed sleeper's own series plainly show the model's waveform."""
        region, wave = self.region, self.output.waveform
        return bool(region and explained(region.roi.signal(self.view), wave) > COUNTABLE)

    @cached_property
    def is_familiar(self) -> bool:
        """Whether it is plainly the rhythm of a second ago. The checks of false rhythms look at
        half a minute, so until the next is due they would say the same."""
        if not (self.cleared and self.view.t % CHECK_S and self.breathing.all()):
            return False
        return self.is_in_region and self.has_rhythm

    @cached_property
    def roi(self) -> Roi:
        """Where the model's rhythm is."""
        if self.region and self.is_familiar:
            return self.region.roi
        return Roi(self.view, self.within, self.output.waveform, self.breathing)

    @cached_property
    def is_countable(self) -> bool:
        """Whether a followed person's breaths are too uneven for one rate, and each shows in the
        series themselves. Where the model is sure, a count far from it has missed shallow ones."""
        wave = self.output.waveform
        if self.output.confidence >= SURE or self.region is None or self.output.presence < SURE:
            return False
        usual_step = 2 * np.sin(np.pi * self.output.rate / 60 / STEP_HZ) * wave.std()
        if np.diff(wave).std() > RAGGED * usual_step:  # its turns are the sensor's noise
            return False
        return self.is_in_region
