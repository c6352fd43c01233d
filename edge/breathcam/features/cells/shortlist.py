"""Picks the series worth the model's attention, so that its input has one size for any sensor."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.ranks import median, quantile
from breathcam.features.series import DISTANCE, RECENT, SECONDS, STEP_HZ, TEMPERATURE, Cells, levels
from breathcam.frame import Array

SHORTLIST = 48
TRAITS = 7  # of each series
FOLLOWED = 16  # places on the list for the series that have shown the person best
TYPICAL = 32  # places for series that move as most do
NOSTRILS = 10  # places for the points whose temperature changes most
AS_ONE = 0.35  # share of the median series that the most typical one then explains
STILL = 5e-4  # of a series' unit in a step. A sensor's noise alone gives several times more
MANY_POINTS = 400
BLOCK = 128  # series at a time, which stay in the cache
SAMPLED = 13  # one dead point in so many stands for the rest


class ModelInput(NamedTuple):
    series: Array  # (SHORTLIST, STEPS)
    damping: Array  # (SHORTLIST, SECONDS) 0 to 1: how far a burst of movement was turned down
    traits: (
        Array  # (SHORTLIST, TRAITS) x, y, is temperature, is distance, size, calm share, followed
    )
    steps: Array  # (2, STEPS) seen, calm


class Choice(NamedTuple):
    rows: Array  # best first
    usual: Array  # for each, the median size of all series of its kind


def _bands() -> Array:
    """Weights from a 32 s spectrum to overlapping bands of breathing rates."""
    per_minute = np.arange(RECENT // 2 + 1)[:, None] * STEP_HZ / RECENT * 60
    centres = np.geomspace(5.5, 80, 24)
    bands = np.exp(-0.5 * ((per_minute - centres) / (0.9 + 0.05 * centres)) ** 2)
    # Chance peaks are lower in wide bands, so a wide band is not divided by all its width.
    bands /= bands.sum(0) ** 0.6
    bands[bands < 1e-9] = 0  # subnormal numbers make some processors many times slower
    # OpenCV's DFT, which is faster than numpy's, interleaves real and imaginary parts.
    # A last band takes everything.
    return np.c_[bands.repeat(2, axis=0)[1:-1], np.ones(RECENT)].T.astype(np.float32)


BANDS = _bands()


def choose(cells: Cells) -> Choice:
    level, size = _sizes(cells.series, cells.seen)
    rows, weights = _alive(cells.places, level, size)
    series, _ = _damp_bursts(cells.series[rows], level[rows], size[rows])
    series = _without_bands(cells, rows, series, size[rows])
    calm_size = _in_blocks(lambda some: _calm_share(some, cells.calm), series) * size[rows]
    keyframes = quantile(cells.calm, 0.05) < 0.5
    best = rows[_rank(series, cells.calm if keyframes else None, calm_size, weights)]
    best = _put_first(rows[_typical(series)], best)
    best = _put_first(_nostrils(cells, level), best)
    if cells.followed is not None:
        known = np.argsort(-cells.followed)[: min(FOLLOWED, np.count_nonzero(cells.followed))]
        best = _put_first(known, best)
    kinds = cells.places[:, 2]
    usual = {kind: _usual(size[kinds == kind]) for kind in set(kinds[best].tolist())}
    return Choice(best, np.array([usual[kind] for kind in kinds[best].tolist()]))


def shortlist(cells: Cells, choice: Choice | None = None) -> ModelInput:
    rows, usual = choice or choose(cells)
    series = cells.series[rows]
    level, size = _sizes(series, cells.seen)
    series, damping = _damp_bursts(series, level, size)
    series = _without_bands(cells, rows, series, size)
    x, y, kind = cells.places[rows].T
    relative = np.log((size + 1e-4) / (usual + 1e-4)) / 3
    calm_share = _calm_share(series, cells.calm)
    followed = 0 * x if cells.followed is None else cells.followed[rows]
    kinds = kind == TEMPERATURE, kind == DISTANCE
    traits = np.stack([x, y, *kinds, relative, calm_share, followed], 1)
    steps = np.stack([cells.seen, cells.calm])
    return ModelInput(_pad(series), _pad(damping), _pad(traits), steps)


def cleared(cells: Cells) -> Array:
    """All the series, less a lamp's bands."""
    rows = np.arange(len(cells.series))
    return _without_bands(cells, rows, cells.series, _sizes(cells.series, cells.seen)[1])


def _usual(sizes: Array) -> float:
    """The median size, without series that an encoder has frozen. Against those, a chest would
    look as extreme as a burnt-in clock."""
    usual, live = median(sizes), sizes[sizes > STILL]
    return median(live) if usual < STILL and len(live) >= SHORTLIST else usual


def _in_blocks(measure: Callable[[Array], Array], series: Array) -> Array:
    blocks = [measure(series[at : at + BLOCK]) for at in range(0, len(series), BLOCK)]
    return np.concatenate(blocks, -1)


def _sizes(series: Array, seen: Array) -> tuple[Array, Array]:
    """The mean size of each second's changes, and its usual value in each series."""
    level, seen_s = levels(series), max(1, int(seen.sum()) // STEP_HZ)
    return level, np.sort(level, axis=1)[:, -1 - int(0.3 * seen_s)]


def _calm_share(series: Array, calm: Array) -> Array:
    """The share of each series' power that is left when keyframes are turned down."""
    power = series * series
    return power @ calm**2 / (power @ np.ones_like(calm) + 1e-12)


def _alive(places: Array, level: Array, size: Array) -> tuple[Array, Array]:
    """The series worth a spectrum, and the share of the picture that each stands for.

    Most points of a thermal picture hold only the sensor's noise. Those that stay are the ones
    that change most, usually or just now.
    """
    weights = np.ones(len(places), np.float32)
    points = np.flatnonzero(places[:, 2] == TEMPERATURE)
    if len(points) > MANY_POINTS:
        weights[points] = 0
        weights[points[::SAMPLED]] = SAMPLED
        for measure, share in (size[points], 0.75), (level[points, -6:].sum(1), 0.88):
            weights[points[measure > quantile(measure, share)]] = 1
    rows = np.flatnonzero(weights)
    return rows, weights[rows] / weights.sum()


def _damp_bursts(series: Array, level: Array, size: Array) -> tuple[Array, Array]:
    """Turn down each second in which a series is far above its usual size.

    Left alone, one turn in bed outweighs the breaths of the next minute.
    """
    series = np.ascontiguousarray(series, np.float32)
    limit = 3 * size + 1e-3
    bursts = np.flatnonzero(level > limit[:, None])
    gain = (limit[bursts // SECONDS] / level.ravel()[bursts]) ** 2
    series.reshape(-1, STEP_HZ)[bursts] *= gain[:, None]
    damping = np.zeros_like(level)
    damping.ravel()[bursts] = 1 - gain
    return series, damping


def _without_bands(cells: Cells, rows: Array, series: Array, size: Array) -> Array:
    """Subtracts a lamp's bands. A chance match would put a false rhythm into quiet seconds, so
    spikes are clipped before the fit, and the followed series are left as they are."""
    if cells.bands is None:
        return series
    limit = 3 * size[:, None]
    amounts = np.minimum(np.maximum(series, -limit), limit) @ cells.bands.T
    if cells.followed is not None:
        amounts[cells.followed[rows] > 0] = 0
    return series - amounts @ cells.bands


def _band_shares(series: Array) -> Array:
    """(2, bands, N): each band's share of the power, in the older and the newer 32 s."""
    power = cv2.dft(series.reshape(-1, RECENT), flags=cv2.DFT_ROWS)
    power *= power
    bands = BANDS @ power.reshape(-1, 2, RECENT).transpose(1, 2, 0)
    return bands[:, :-1] / (bands[:, -1:] + 1e-9)


def _rank(series: Array, calm: Array | None, calm_size: Array, weights: Array) -> Array:
    """Best first, by several measures in turn, so that no one distraction fills the list."""
    bands = _in_blocks(_band_shares, series)
    unusual = bands / (bands @ weights[:, None] + 1e-6)
    measures = [  # with the number of places that each gets
        (bands[1].max(0), 10),
        (unusual[1].max(0), 12),
        (bands.sum(0).max(0), 10),
        (unusual.sum(0).max(0), 12),
        (unusual[0].max(0), 6),  # where the breathing was, before a pause
        (calm_size, 5),
    ]
    if calm is not None:  # between keyframes, fainter breathing shows
        calmed = _in_blocks(lambda some: _band_shares(some * calm), series)
        calmed /= calmed @ weights[:, None] + 1e-6
        measures += [(calmed[1].max(0), 8), (calmed.sum(0).max(0), 12)]
    turn = np.full(len(series), np.inf)
    for score, places in measures:
        top = np.argsort(-score)[:SHORTLIST]
        turn[top] = np.minimum(turn[top], np.arange(len(top)) / places)
    winners = bands[1].argmax(1)
    turn[winners] = np.minimum(turn[winners], 0.5)
    return np.argsort(turn, kind="stable")[:SHORTLIST]


def _typical(series: Array) -> Array:
    """If most series move as one, as on a chest that fills the picture, some of them. The ranking
    prefers what is unusual, which is then the picture's rim."""
    sample = np.arange(0, len(series), 1 + len(series) // (8 * TYPICAL))
    shapes = series[sample] / (np.linalg.norm(series[sample], axis=1, keepdims=True) + 1e-9)
    alike = (shapes @ shapes.T) ** 2
    shares = alike[alike.sum(1).argmax()]
    if len(sample) < 2 * TYPICAL or median(shares) < AS_ONE:
        return sample[:0]
    return sample[np.argsort(-shares)[: 2 * TYPICAL : 2]]


def _nostrils(cells: Cells, level: Array) -> Array:
    """The points that change most in an ordinary second. Real airflow is too uneven to stand out
    in a spectrum, and a head's outline changes more, but only while the head moves."""
    points = np.flatnonzero(cells.places[:, 2] == TEMPERATURE)
    ordinary = np.sort(level[points], axis=1)[:, -1 - int(0.55 * cells.seen.sum() / STEP_HZ)]
    return points[np.argsort(-ordinary)[:NOSTRILS]]


def _put_first(first: Array, rows: Array) -> Array:
    return np.concatenate([first, rows[(rows[:, None] != first).all(1)]])[:SHORTLIST]


def _pad(rows: Array) -> Array:
    padded = np.zeros((SHORTLIST, rows.shape[1]), np.float32)
    padded[: len(rows)] = rows
    return padded
