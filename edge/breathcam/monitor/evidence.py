"""The model's answers and the region's own series, as log likelihood ratios for the tracker."""

import math

import numpy as np

from breathcam.features.series import STEP_HZ
from breathcam.inference.model import ModelOutput
from breathcam.monitor.region import Sight, tone

PROBABILITIES = 0.01, 0.99  # defined: the model is never believed further than this
MAX_RATIO = 3.0  # fitted: of one second, so that no single answer decides
FULL_BREATH = -7.0  # fitted: what a breath that is plain to see counts against a pause
DOUBT = 3.0  # fitted: what the log odds of presence and of the rate must beat together
USUAL_CONFIDENCE = 0.89  # measured: false rhythms seldom pass 0.92, and faint breaths reach 0.97
PLAIN, CHANCE_BREATHS = 0.85, 5  # fitted: the presence that fewer breaths than this need
STEEP = 3  # fitted: how fast a new rhythm gains by passing such a bound
# Fitted: of a constant, and of each feature in `stillness`.
STILLNESS = 0.3, -1.6, -1.1, -5.8, -0.7, -1.0
FLOOR = 0.05  # fitted: a depth under this is as good as none
TONE_S = 6, 10  # fitted: the limits of the time, two breaths, in which a rhythm is looked for


def logit(probability: float) -> float:
    probability = min(max(float(probability), PROBABILITIES[0]), PROBABILITIES[1])
    return math.log(probability / (1 - probability))


def rhythm(presence: float, confidence: float) -> float:
    """That the model's rhythm is breathing at its rate, against that there is none."""
    return float(np.clip(logit(presence) + logit(confidence) - DOUBT, -MAX_RATIO, MAX_RATIO))


def beyond_chance(presence: float, confidence: float, breaths: float) -> float:
    """The most that a new rhythm in a few series can count for. Among a thousand noisy ones, some
    make a few even swings, or many rough ones; and once they are followed, the model grows sure."""
    margin = logit(confidence) - logit(USUAL_CONFIDENCE)
    if breaths < CHANCE_BREATHS:
        margin = min(margin, logit(presence) - logit(PLAIN))
    return max(-MAX_RATIO, STEEP * margin)


def stillness(output: ModelOutput | None, sight: Sight, rate: float) -> float:
    """That the sleeper has paused, against that they breathe. `output` is None when the model's
    answer is not about them. It can only speak against a pause, since it takes shallow breaths
    for one."""
    size, share = tone(sight.speed[-round(tone_s(rate) * STEP_HZ) :], rate)
    breathing = logit(output.states[0, -STEP_HZ:].mean()) if output else -math.inf
    # The model scales what it sees. Once the real breaths have left its window, it takes noise for
    # faint ones, though it is seldom sure of them.
    anchored = float(np.clip(2 * sight.depths.max() - 0.6, 0, 1))
    features = (
        1,
        math.log(min(sight.depth, 1) + FLOOR),  # of the last breath
        math.log(min(size, 0.5) + FLOOR),  # of any rhythm near their rate
        share,  # of the region's motion that this rhythm is
        anchored * max(0, breathing + 2),  # the model sees a breath, beside real ones
        max(0, breathing - 2),  # the model is sure of one
    )
    return float(np.clip(np.dot(STILLNESS, features), FULL_BREATH, MAX_RATIO))


def tone_s(rate: float) -> float:
    return float(np.clip(2 * 60 / rate, *TONE_S))


def is_convincing(output: ModelOutput) -> bool:
    """Whether this answer, if it lasted a few seconds, would begin a rate."""
    return output.presence >= PLAIN and output.confidence >= 0.8
