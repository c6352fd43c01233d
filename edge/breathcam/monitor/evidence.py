"""Decides, from the model's answers over several seconds, when a rate may be reported."""

import math

from breathcam.inference.model import ModelOutput

# All are tuned. Evidence is in log odds.
MEMORY = 0.8  # share of the evidence that lasts from one second to the next
DOUBT = 2.7  # what a second must beat to count for anything
MAX_GAIN = 2.9  # in one second, so that no single answer begins a rate
CHANCES = 0.01, 0.99  # the model is never believed further than this
# Measured: false rhythms seldom pass a confidence of 0.92, while faint breathing reaches 0.97 long
# before its presence is sure. A known person's uneven breaths are not held against them.
USUAL_CONFIDENCE = 0.89
GO_ON = 1.5
# What it takes to begin: at a known body's rate; in a calm scene; and soon after a movement,
# when someone who only shifts their weight makes a few slow swings.
KNOWN, NEW, UNSETTLED = 3.0, 5.0, 9.0
JUMP, JUMP_SHARE = 1, 0.08  # breaths a minute, and of the rate: more in a second is another rhythm
CONVINCING_PRESENCE, CONVINCING_CONFIDENCE = 0.85, 0.8  # chances


def is_convincing(output: ModelOutput) -> bool:
    """Whether this answer, if it lasted a few seconds, would begin a rate."""
    return output.presence >= CONVINCING_PRESENCE and output.confidence >= CONVINCING_CONFIDENCE


class Evidence:
    """Wind and noise can look like breathing for a moment, but do not keep to one rate."""

    def __init__(self, by_confidence: bool) -> None:
        self._by_confidence = by_confidence
        self._total = 0.0
        self._rate = 0.0
        self._reporting = False

    def doubt(self) -> None:
        """For a second whose rhythm was refused."""
        self._total *= MEMORY**2
        self._reporting = False

    def weigh(self, output: ModelOutput, rate: float, fresh: bool, to_begin: float) -> bool:
        """A second that showed nothing `fresh`, such as one behind a shutter, can only count
        against."""
        if abs(rate - self._rate) > JUMP + JUMP_SHARE * rate:
            self._total, self._reporting = 0.0, False
        self._rate = rate
        known = self._reporting or to_begin == KNOWN
        confidence = max(output.confidence, USUAL_CONFIDENCE * known)
        confidence = confidence if self._by_confidence else USUAL_CONFIDENCE
        gain = min(_odds(output.presence) + _odds(confidence) - DOUBT, MAX_GAIN)
        self._total = MEMORY * self._total + gain if fresh else self._total + min(gain, 0)
        self._reporting = self._total >= (GO_ON if self._reporting else to_begin)
        return self._reporting


def _odds(chance: float) -> float:
    chance = min(max(float(chance), CHANCES[0]), CHANCES[1])
    return math.log(chance / (1 - chance))
