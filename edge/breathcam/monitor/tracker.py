"""One zone's belief: a forward filter over a hidden Markov model. It knows evidence alone."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from breathcam.reading import LONG_PAUSE_S


class State(IntEnum):
    ABSENT = 0  # no breathing can be made out
    BREATHING = 1
    PAUSED = 2
    MOVING = 3


ABSENT, BREATHING, PAUSED, MOVING = State

# Fitted: the probability of each move in a second, from the row's state to the column's.
TRANSITIONS = np.array(
    [
        [0.0, 0.02, 0.03, 0.01],
        [0.002, 0.0, 0.03, 0.01],
        [0.003, 0.03, 0.0, 0.01],
        [0.2, 0.1, 0.01, 0.0],
    ]
)
# Fitted: the beliefs at which a rate, and the status no_breathing, begin and end.
RATE_ON, RATE_OFF = 0.9, 0.4
ALARM_ON, ALARM_OFF = 0.9, 0.2


class Evidence(NamedTuple):
    """What one second says. Each number is a log likelihood ratio, so 0 says nothing."""

    rhythm: float = 0.0  # that the model's rhythm is breathing, against that there is none
    stillness: float | None = None  # paused against not; None if there is no sleeper to pause
    motion: float = -6.0  # that the sleeper moves, against that they do not
    visibility: float = 1.0  # 0 to 1: how surely a breath would have shown
    prior: float = 0.0  # added to the log odds of finding someone
    lag_s: float = 0.0  # by which stillness shows after the last breath has ended


class Tracker:
    def __init__(self, apnea_after: float) -> None:
        self._apnea_after = apnea_after
        self.belief = np.array([1.0, 0, 0, 0])
        # If this is a pause: for how long it has been seen, and how long ago it began.
        self.paused_s = self.elapsed_s = 0.0
        self.measuring = self.stopped = False

    @property
    def state(self) -> State:
        return State(int(self.belief.argmax()))

    def update(self, evidence: Evidence) -> None:
        moves = self.belief[:, None] * self._transitions(evidence)
        predicted, stayed = moves.sum(0), moves[PAUSED, PAUSED]
        # The mean over the ways of having come to be paused. So it counts from the likeliest
        # onset, which an odd second in a pause hardly moves.
        old = stayed / (predicted[PAUSED] + 1e-30)
        new_s = (1 - old) * evidence.lag_s
        self.paused_s = old * (self.paused_s + (evidence.visibility > 0)) + new_s
        self.elapsed_s = old * (self.elapsed_s + 1) + new_s

        likelihoods = np.array([1, math.exp(evidence.rhythm), 0, 0])
        at_rest = (predicted[:2] @ likelihoods[:2] + 1e-30) / (predicted[:2].sum() + 1e-30)
        if evidence.stillness is not None:
            likelihoods[PAUSED] = at_rest * math.exp(evidence.visibility * evidence.stillness)
        likelihoods[MOVING] = at_rest * math.exp(evidence.motion)
        self.belief = predicted * likelihoods / (predicted @ likelihoods)

        paused = self.belief[PAUSED]
        due = paused > ALARM_ON and self.paused_s >= self._apnea_after and evidence.visibility > 0
        self.stopped = bool(due or (self.stopped and paused > ALARM_OFF))
        # A gap of under 10 s is part of the breathing.
        resting = paused * (self.measuring and self.elapsed_s < LONG_PAUSE_S and not self.stopped)
        self.measuring = bool(
            self.belief[BREATHING] + resting > (RATE_OFF if self.measuring else RATE_ON)
        )

    def _transitions(self, evidence: Evidence) -> np.ndarray:
        table = TRANSITIONS.copy()
        table[[ABSENT, MOVING], BREATHING] *= math.exp(evidence.prior)
        if not self.measuring:  # a rate must be found anew, as after a long pause
            table[PAUSED, [ABSENT, BREATHING]] = table[PAUSED, [BREATHING, ABSENT]]
        # What cannot be seen neither begins a pause nor ends one.
        table[:, PAUSED] *= evidence.visibility
        table[PAUSED, :2] *= max(evidence.visibility, 1e-3)
        np.fill_diagonal(table, 1 - table.sum(1))
        return table
