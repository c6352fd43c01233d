"""Picks the series worth the model's attention, so that its input has one size for any sensor."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.cells import DISTANCE, RECENT, STEP_HZ, STEPS, TEMPERATURE, Cells
from breathcam.frame import Array

SHORTLIST = 48
SECONDS = STEPS // STEP_HZ
TRAITS = 6


class ModelInput(NamedTuple):
    series: Array  # (SHORTLIST, STEPS)
    damping: Array  # (SHORTLIST, SECONDS) 0 to 1: how far a burst of movement was turned down
    traits: Array  # (SHORTLIST, TRAITS) x, y, is temperature, is distance, size, calm share
    steps: Array  # (2, STEPS) seen, calm


def _bands() -> Array:
    """Weights from a 32 s spectrum to overlapping bands of breathing rates."""
    per_minute = np.fft.rfftfreq(RECENT, 1 / STEP_HZ)[:, None] * 60
    centres = np.geomspace(5.5, 80, 24)
    bands = np.exp(-0.5 * ((per_minute - centres) / (0.9 + 0.05 * centres)) ** 2)
    # Chance peaks are lower in wide bands, so a wide band is not divided by all its width.
    bands /= bands.sum(0) ** 0.6
    # OpenCV's DFT, which is faster than numpy's, interleaves real and imaginary parts.
    return bands.repeat(2, axis=0)[1:-1].astype(np.float32)


BANDS = _bands()


def shortlist(cells: Cells) -> ModelInput:
    series, damping, size = _damp_bursts(cells)
    energy = series * series
    calm_share = energy @ cells.calm**2 / (energy.sum(1) + 1e-12)
    best = _rank(series, cells.calm, calm_share * size)[:SHORTLIST]

    x, y, kind = cells.places[best].T
    relative = np.zeros(len(best))
    for value in np.unique(kind):
        usual = np.median(size[cells.places[:, 2] == value])
        relative[kind == value] = np.log((size[best][kind == value] + 1e-4) / (usual + 1e-4)) / 3
    traits = np.stack([x, y, kind == TEMPERATURE, kind == DISTANCE, relative, calm_share[best]], 1)
    steps = np.stack([cells.seen, cells.calm])
    return ModelInput(_pad(series[best]), _pad(damping[best]), _pad(traits), steps)


def as_batch(zones: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {name: np.stack([zone[name] for zone in zones]) for name in zones[0]}


def _damp_bursts(cells: Cells) -> tuple[Array, Array, Array]:
    """Turn down each second in which a series is far above its usual size.

    Left alone, one turn in bed outweighs the breaths of the next minute.
    """
    magnitude = np.abs(cells.series)
    level = cv2.resize(magnitude, (SECONDS, len(magnitude)), interpolation=cv2.INTER_AREA)
    seen_s = max(1, int(cells.seen.sum()) // STEP_HZ)
    size = np.sort(level, axis=1)[:, -1 - int(0.3 * seen_s)]
    gain = np.minimum(1, (3 * size[:, None] + 1e-3) / (level + 1e-9)) ** 2
    return cells.series * np.repeat(gain, STEP_HZ, axis=1), 1 - gain, size


def _band_shares(series: Array) -> Array:
    """(N, 2, bands): each band's share of the power, in the older and the newer 32 s."""
    power = cv2.dft(series.reshape(-1, RECENT).astype(np.float32, copy=False), flags=cv2.DFT_ROWS)
    power *= power
    bands = power @ BANDS / (power.sum(1, keepdims=True) + 1e-9)
    return bands.reshape(len(series), 2, -1)


def _rank(series: Array, calm: Array, calm_size: Array) -> Array:
    """Best first, by several measures in turn, so that no one distraction fills the list."""
    bands = _band_shares(series)
    unusual = bands / (bands.mean(0) + 1e-6)
    measures = [  # with the number of places that each gets
        (bands[:, 1].max(1), 10),
        (unusual[:, 1].max(1), 12),
        (bands.sum(1).max(1), 10),
        (unusual.sum(1).max(1), 12),
        (unusual[:, 0].max(1), 6),  # where the breathing was, before a pause
        (calm_size, 5),
    ]
    if np.quantile(calm, 0.05) < 0.5:  # between keyframes, fainter breathing shows
        calmed = _band_shares(series * calm)
        calmed /= calmed.mean(0) + 1e-6
        measures += [(calmed[:, 1].max(1), 8), (calmed.sum(1).max(1), 12)]
    turn = np.full(len(series), np.inf)
    for score, places in measures:
        top = np.argsort(-score)[:SHORTLIST]
        turn[top] = np.minimum(turn[top], np.arange(len(top)) / places)
    winners = bands[:, 1].argmax(0)
    turn[winners] = np.minimum(turn[winners], 0.5)
    return np.argsort(turn, kind="stable")


def _pad(rows: Array) -> Array:
    padded = np.zeros((SHORTLIST, rows.shape[1]), np.float32)
    padded[: len(rows)] = rows
    return padded
