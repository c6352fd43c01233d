"""The papers crop to a chest. This finds one among the default's cells, with no network."""

from typing import NamedTuple

import numpy as np

from breathcam.features.cells.shortlist import ModelInput, choose, shortlist
from breathcam.features.series import DISTANCE, MOTION, RECENT, STEP_HZ, STEPS, Cells
from breathcam.frame import Array

PER_MINUTE = np.fft.rfftfreq(STEPS, 1 / STEP_HZ / 60)
# From speed to position within the breathing band. Slower drift is turned down again.
TO_POSITION = PER_MINUTE / (PER_MINUTE**2 + 12**2) * (PER_MINUTE > 4)
BANDS = np.exp(-0.5 * (np.log((PER_MINUTE + 1e-3) / np.geomspace(6, 75, 30)[:, None]) / 0.12) ** 2)
FOLLOWED = 3.0  # the weight of a series that has shown this sleeper before
WEAK = 0.5  # of the best series' correlation, under which one is no part of the chest
# The clip level, in a series' mean sizes. An encoder delays faint motion, and sends it in one jump.
SPIKE = 2.5
DEPTH, ACROSS, DOWN = range(3)
TRAITS = 12


class Chest(NamedTuple):
    """A shortlist's series, scaled so that the chest's rise together. The others are 0."""

    series: Array  # (N, RECENT), whose sum has a mean size of 1
    places: Array  # (N, 2)
    directions: Array  # (N,) DEPTH, ACROSS or DOWN
    traits: Array  # (TRAITS,) what tells a body from a curtain or a lamp, which its rhythm cannot

    @property
    def rows(self) -> Array:
        return np.flatnonzero(self.series.any(1))


def chest_in(cells: Cells, within: Array) -> Chest:
    kinds = cells.places[:, 2]
    down = 2 * np.cumsum(kinds == MOTION) > np.sum(kinds == MOTION)  # a camera's second half
    directions = np.where(kinds == DISTANCE, DEPTH, ACROSS + down)[within]
    choice = choose(cells := cells.subset(within))
    listed = shortlist(cells, choice)
    return find_chest(listed, np.resize(directions[choice.rows], len(listed.series)))


def find_chest(listed: ModelInput, directions: Array) -> Chest:
    """Starts from the series that is most rhythmic and most widely shared, and adds those that
    match it."""
    series, steps = listed.series * listed.steps[1], max(1, listed.steps[0].sum())
    series = np.tanh(series / (SPIKE / steps * np.abs(series).sum(1, keepdims=True) + 1e-6))
    spectra = np.fft.rfft(series) * TO_POSITION
    sizes = np.linalg.norm(spectra, axis=1) + 1e-9
    spectra /= sizes[:, None]
    alike = (spectra @ spectra.conj().T).real
    # Drift has most of its power in the slowest bands, so each band is set against the others'.
    shares = np.abs(spectra) ** 2 @ BANDS.T
    rhythm = (shares / np.sqrt(np.median(shares, axis=0) + 0.05)).max(1)
    company = np.sort(alike**2, axis=1)[:, -8:].mean(1)
    calm_share, followed = listed.traits[:, 5:7].T
    fit = alike[np.argmax(rhythm * company * calm_share * (1 + FOLLOWED * followed))]
    for _ in range(2):
        weights = fit**3 * (np.abs(fit) >= WEAK * np.abs(fit).max())
        fit = alike @ weights / np.sqrt(weights @ alike @ weights + 1e-12)
    parts = (weights / sizes)[:, None] * series[:, -RECENT:]
    parts /= np.abs(parts.sum(0)).sum() / max(1, listed.steps[0, -RECENT:].sum()) + 1e-9
    return Chest(parts.astype(np.float32), listed.traits[:, :2], directions, _traits(listed, fit))


def _traits(listed: ModelInput, fit: Array) -> Array:
    """Where the series that fit lie, how closely together, how far they move, and in what way."""
    share = fit**6 / (np.sum(fit**6) + 1e-9)
    places, size = listed.traits[:, :2], np.abs(listed.series).sum(1) / (listed.steps[0].sum() + 1)
    gaps = np.abs(places - share @ places)
    near = np.abs(places[:, None] - places).max(2) < 0.1
    traits = [
        *share @ listed.traits[:, 3:7],
        *5 * share @ gaps,
        4 * share @ np.square(places - 0.5).max(1),
        share @ np.log(size + 1e-4) / 3 + 1,
        4 * share @ listed.damping.mean(1),
        share @ fit**2,
        2 * np.mean(fit**2),
        share @ (near * np.sign(np.outer(fit, fit))) @ share,
    ]
    return np.array(traits, np.float32)
