"""What is known of one zone at one second, for the checks to judge."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import Body, Footprint, likeness
from breathcam.monitor.view import View

LIKELY = 0.5  # chance; by definition
COUNTABLE = 0.7  # share of the series that the waveform explains; tuned
COUNTABLE_PRESENCE = SURE_OF_RATE = 0.9  # chances; tuned
QUICK = 50  # a minute: above any resting child's breathing, and below most pulses and strides
RAGGED = 1.35  # times a sine's steps. Measured: uneven breaths gave 1.2, and a noisy sensor 1.5


class Rules(NamedTuple):
    age: str
    apnea_after: float
    interval_scale: float
    ventilated: bool = False
    # Whether the model has learnt to tell false rhythms, and reads series that were cleared of
    # some. The others are sure of noise too, so the checks must do more.
    wary: bool = False


@dataclass(frozen=True)
class Second:
    view: View
    within: Array  # marks the zone's series
    output: ModelOutput
    body: Body | None  # whoever is being followed
    rules: Rules

    @cached_property
    def breathing(self) -> Array:
        """The steps at which the model sees a breath."""
        return self.output.states[0] > LIKELY

    @property
    def is_quick(self) -> bool:
        """Whether the rhythm is too fast for a resting person of this age."""
        return bool(self.output.rate >= QUICK) and self.rules.age != "infant"

    @cached_property
    def footprint(self) -> Footprint:
        """Where the model's rhythm is."""
        return Footprint(self.view, self.within, self.output.waveform, self.breathing)

    @cached_property
    def is_countable(self) -> bool:
        """Whether a followed person's breaths are too uneven for one rate, and each shows in the
        series themselves. Where the model is sure, a count far from it has missed shallow ones."""
        wave, sure = self.output.waveform, self.output.confidence >= SURE_OF_RATE
        if sure or self.body is None or self.output.presence < COUNTABLE_PRESENCE:
            return False
        usual_step = 2 * np.sin(np.pi * self.output.rate / 60 / STEP_HZ) * wave.std()
        if np.diff(wave).std() > RAGGED * usual_step:  # its turns are the sensor's noise
            return False
        return likeness(self.body.footprint.signal(self.view), wave) > COUNTABLE
