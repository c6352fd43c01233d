"""Which series have shown a person's breathing. The monitor and training both tell the model so."""

import numpy as np

from breathcam.features.series import correlate
from breathcam.frame import Array

CHANCE = 18  # divided by the steps: the best r squared of 1,500 series of noise
CLIP = 4  # times a series' mean size, so that one twitch does not outweigh its breaths


def shares(series: Array, speed: Array) -> Array:
    """The share of each series that a waveform's speed explains; 0 where chance would do."""
    count = int(np.count_nonzero(speed))
    products, energies = correlate(series, speed, speed != 0, CLIP / max(1, count))
    share = products**2 / (energies * (speed @ speed) + 1e-9)
    return np.where(share * count > CHANCE, share, 0).astype(np.float32)
