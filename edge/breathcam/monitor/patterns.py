"""Turns the pattern head's probabilities into a pattern that does not flicker."""

from collections import deque

import numpy as np

from breathcam.features.ranks import median
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput

# Children breathe more slowly asleep than the textbooks' ranges, so theirs are the 1st and
# 99th centiles in sleep, over ages 2 to 3 and 0 to 2 (Rusconi et al., Pediatrics 94(3), 1994).
AGES = {"adult": (12.0, 20.0), "child": (14.0, 35.0), "infant": (15.0, 62.0)}
SHAPES = {"even": [0, 1, 2], "paused": [3, 5], "waxing": [4]}  # indices into PATTERNS
MINUTE_S = 60
SEEN_S = 48  # since the breather was found; with the time to find them, a minute
PAUSE_S, PAUSES_S = 8, 180  # a pattern of pauses needs two of this length, within this time
ON, OFF = 0.75, 0.35  # probabilities at which a shape is named, and dropped
MEMORY = 0.75  # share of the probabilities that lasts from one second to the next
SETTLE_S = 4
SLACK = 0.02  # of a limit, by which a rate must pass it to change the pattern


class PatternWatch:
    """The head gives the shape of the minute. Its speed comes from the measured rate, because
    what is slow or fast depends on age."""

    def __init__(self, age: str) -> None:
        self._limits = AGES[age]
        self._rates: deque[tuple[int, float]] = deque(maxlen=MINUTE_S // 2)
        self._probabilities: Array | None = None
        self._candidate: str | None = None
        self._pauses_t: deque[int] = deque(maxlen=2)
        self._held_s = self._seen_s = self._still_s = 0
        self._shape: str | None = None
        self.pattern: str | None = None

    def update(self, t: int, output: ModelOutput | None, rate: float | None, still_s: int) -> None:
        """`output` is None when the model's answer is not about this breather, and `still_s` is
        the length of a pause under way."""
        self._seen_s += 1
        if still_s >= PAUSE_S > self._still_s:
            self._pauses_t.append(t)
        self._still_s = still_s
        if rate:
            self._rates.append((t, rate))
        rates = [rate for when, rate in self._rates if t - when < MINUTE_S]
        if not rates or self._seen_s < SEEN_S:
            self._probabilities = self._shape = self._candidate = self.pattern = None
            return
        if output is None:
            return
        probabilities = output.pattern
        before = probabilities if self._probabilities is None else self._probabilities
        self._probabilities = MEMORY * before + (1 - MEMORY) * probabilities
        shapes = {shape: self._probabilities[rows].sum() for shape, rows in SHAPES.items()}
        best = max(shapes, key=shapes.__getitem__)
        recurs = best != "paused" or sum(t - when < PAUSES_S for when in self._pauses_t) > 1
        sure = shapes[best] > ON and recurs
        candidate = self._name(best, median(np.array(rates))) if sure else None
        self._held_s = self._held_s + 1 if candidate == self._candidate else 1
        self._candidate = candidate
        if candidate and self._held_s >= SETTLE_S:
            self._shape, self.pattern = best, candidate
        elif self._shape and shapes[self._shape] < OFF:
            self._shape = self.pattern = None

    def _name(self, shape: str, rate: float) -> str:
        slow, fast = self._limits
        if self.pattern:
            slow *= 1 + (SLACK if self.pattern == "bradypnea" else -SLACK)
            fast *= 1 + (-SLACK if self.pattern in ("tachypnea", "biot") else SLACK)
        if shape == "waxing":
            return "cheyne_stokes"
        if shape == "paused":
            return "biot" if rate > fast else "central_apnea"
        return "bradypnea" if rate < slow else "tachypnea" if rate > fast else "eupnea"
