"""The waveform is the sum of two people's, or the model has turned to someone else."""

import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.series import RECENT
from breathcam.frame import Array
from breathcam.monitor.body import STRICT, Footprint, likeness
from breathcam.monitor.evidence import is_convincing
from breathcam.monitor.second import Second

# All are tuned on simulated pairs at 14 and 18 a minute.
REACH = 0.27  # of the picture, around the best series: one body
PURE = 0.9  # share of a waveform. With so much in one body, there is no room for a second
EACH = 0.25  # share of a waveform that each of two must have
IN_STEP = 0.4  # of what two parts of one body would have in common
APART = 0.15  # of the picture: closer than this, two rhythms are one body's
TOUCHING = 0.01  # of the picture: the same cell
UNLIKE = 0.15  # share of the followed person's series that another's waveform may explain


def check(second: Second) -> bool:
    return bool(pair(second))


def pair(second: Second) -> list[Array]:
    """The places of two bodies that together make the waveform and yet have nothing in common.
    Over a short window the model cannot part two near rates. Parts of one body keep in step."""
    view, footprint, waveform = second.view, second.footprint, second.output.waveform
    best = footprint.places[0]
    own = footprint.signal(view, np.abs(footprint.places - best).max(1) <= REACH)
    share = likeness(own, waveform)
    if share > PURE:
        return []
    beyond = second.within & (np.abs(view.cells.places[:, :2] - best).max(1) > REACH)
    if not beyond.any():
        return []
    other = Footprint(view, beyond, waveform, second.breathing)
    signal = other.signal(view)
    rest = likeness(signal, waveform)
    common = likeness(signal, detrend(np.cumsum(own)) * view.cells.seen[-RECENT:])
    two = min(share, rest) > EACH and share + rest > PURE and common < IN_STEP * share * rest
    return [best, other.centre] if two else []


def is_someone_else(second: Second) -> bool:
    """Whether the rhythm is elsewhere, while the followed person is still in place."""
    view, body, footprint = second.view, second.body, second.footprint
    return bool(
        body
        and is_convincing(second.output)
        and np.linalg.norm(footprint.centre - body.footprint.centre) > APART
        and not footprint.near(body.footprint.places, TOUCHING, whole=True).any()
        and likeness(body.footprint.signal(view), second.output.waveform) < UNLIKE
        and body.is_in_place(view, STRICT)
    )
