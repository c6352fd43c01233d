"""Which series have shown a person's breathing. The monitor and training both tell the model so."""

import numpy as np

from breathcam.frame import Array

CHANCE = 18  # steps' worth of a series that the best of 1,500 matches by chance
CLIP = 4  # times a series' mean size, so that one twitch does not outweigh its breaths


def shares(series: Array, speed: Array) -> Array:
    """The share of each series that a waveform's speed explains; 0 where chance would do."""
    used = np.flatnonzero(speed)
    series, speed = series[:, used], speed[used]
    limit = np.abs(series) @ np.full((len(used), 1), CLIP / max(1, len(used)), np.float32)
    np.minimum(np.maximum(series, -limit, out=series), limit, out=series)
    share = (series @ speed) ** 2 / (np.einsum("ij,ij->i", series, series) * (speed @ speed) + 1e-9)
    return np.where(share * len(used) > CHANCE, share, 0).astype(np.float32)
