"""Over a short window the model cannot part two near rates, and may give their sum."""

import numpy as np

from breathcam.features.filters import detrend
from breathcam.features.series import RECENT
from breathcam.frame import Array
from breathcam.monitor.body import Footprint, likeness
from breathcam.monitor.view import View

REACH = 0.27  # of the picture, around the best series: one body
PURE = 0.9  # with this share of a waveform in one body, there is no room for a second


def blended(
    view: View, within: Array, footprint: Footprint, waveform: Array, breathing: Array
) -> list[Array]:
    """The places of two bodies that together make the waveform and yet have nothing in common.
    Parts of one body keep in step, so for them there are none."""
    best = footprint.places[0]
    own = footprint.signal(view, np.abs(footprint.places - best).max(1) <= REACH)
    share = likeness(own, waveform)
    if share > PURE:
        return []
    beyond = within & (np.abs(view.cells.places[:, :2] - best).max(1) > REACH)
    if not beyond.any():
        return []
    other = Footprint(view, beyond, waveform, breathing)
    signal = other.signal(view)
    rest = likeness(signal, waveform)
    common = likeness(signal, detrend(np.cumsum(own)) * view.cells.seen[-RECENT:])
    two = min(share, rest) > 0.25 and share + rest > PURE and common < 0.4 * share * rest
    return [best, other.centre] if two else []
