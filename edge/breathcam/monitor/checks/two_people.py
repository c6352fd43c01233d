"""The waveform is the sum of two people's, or the model has turned to someone else."""

import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.series import RECENT
from breathcam.frame import Array
from breathcam.monitor.checks.context import CheckContext
from breathcam.monitor.evidence import is_convincing
from breathcam.monitor.region import Roi, explained

# All are fitted on simulated pairs at 14 and 18 a minute.
REACH = 0.27  # of the picture, around the best series: one body
PURE = 0.9  # share of a waveform. With so much in one body, there is no room for a second
EACH = 0.25  # share of a waveform that each of two must have
IN_STEP = 0.4  # of what two parts of one body would have in common
APART = 0.15  # of the picture: closer than this, two rhythms are one body's
TOUCHING = 0.01  # of the picture: the same cell
UNLIKE = 0.15  # share of the followed person's series that another's waveform may explain


def pair(context: CheckContext) -> list[Array]:
    """The places of two bodies that together make the waveform and yet have nothing in common.
    Over a short window the model cannot part two near rates. Parts of one body keep in step."""
    view, roi, waveform = context.view, context.roi, context.output.waveform
    best = roi.places[0]
    own = roi.signal(view, np.abs(roi.places - best).max(1) <= REACH)
    share = explained(own, waveform)
    if share > PURE:
        return []
    beyond = context.within & (np.abs(view.cells.places[:, :2] - best).max(1) > REACH)
    if not beyond.any():
        return []
    other = Roi(view, beyond, waveform, context.breathing)
    signal = other.signal(view)
    rest = explained(signal, waveform)
    common = explained(signal, detrend(np.cumsum(own)) * view.cells.seen[-RECENT:])
    two = min(share, rest) > EACH and share + rest > PURE and common < IN_STEP * share * rest
    return [best, other.centre] if two else []


def is_someone_else(context: CheckContext) -> bool:
    """Whether the rhythm is elsewhere than the followed sleeper's, and unlike it."""
    view, region, roi = context.view, context.region, context.roi
    return bool(
        region
        and is_convincing(context.output)
        and np.linalg.norm(roi.centre - region.roi.centre) > APART
        and not roi.near(region.roi.places, TOUCHING, whole=True).any()
        and explained(region.roi.signal(view), context.output.waveform) < UNLIKE
    )
