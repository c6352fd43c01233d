"""What is known of one zone at one second, for the checks to judge."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import Body, Footprint
from breathcam.monitor.view import View

LIKELY = 0.5  # chance; by definition


class Rules(NamedTuple):
    age: str
    apnea_after: float
    interval_scale: float
    ventilated: bool = False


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

    @cached_property
    def footprint(self) -> Footprint:
        """Where the model's rhythm is."""
        return Footprint(self.view, self.within, self.output.waveform, self.breathing)
