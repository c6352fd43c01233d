"""Decides, from the model's answers over several seconds, when a rate may be reported."""

import math

from breathcam.inference.model import ModelOutput

MEMORY = 0.8  # of the evidence, from one second to the next
DOUBT = 0.6  # log odds that a second must beat to count for anything
GO_ON = 1.5
# What it takes to begin: at a known body's rate; in a calm scene; and soon after a movement,
# when someone who only shifts their weight makes a few slow swings.
KNOWN, NEW, UNSETTLED = 3.0, 5.0, 9.0


def is_plausible(output: ModelOutput) -> bool:
    return output.presence >= 0.4 and output.confidence >= 0.75


def is_convincing(output: ModelOutput) -> bool:
    """Whether this answer, if it lasted a few seconds, would begin a rate."""
    return output.presence >= 0.85 and output.confidence >= 0.8


class Evidence:
    """Wind and noise can look like breathing for a moment, but do not keep to one rate."""

    def __init__(self) -> None:
        self._total = 0.0
        self._rate = 0.0
        self._reporting = False

    def weigh(
        self, output: ModelOutput, rate: float, usable: bool, news: bool, begin: float
    ) -> bool:
        """A second without `news`, such as one behind a shutter, can only count against."""
        if not usable:
            self._total *= MEMORY**2
            self._reporting = False
            return False
        if abs(rate - self._rate) > 1 + 0.08 * rate:
            self._total, self._reporting = 0.0, False
        self._rate = rate
        chance = min(max(float(output.presence), 0.01), 0.97)
        gain = math.log(chance / (1 - chance)) - DOUBT
        self._total = MEMORY * self._total + gain if news else self._total + min(gain, 0)
        self._reporting = self._total >= (GO_ON if self._reporting else begin)
        return self._reporting
