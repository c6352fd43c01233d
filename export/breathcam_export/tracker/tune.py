"""Picks the tracker's thresholds, on episodes that it was not fitted to."""

from collections.abc import Sequence

import numpy as np

from breathcam.frame import Array
from breathcam.monitor.rate import RATES
from breathcam.monitor.tracker import Thresholds
from breathcam_export.tracker.fit import Tracks
from breathcam_export.tracker.labels import COLUMNS

CANDIDATES = np.r_[np.arange(0.3, 0.95, 0.025), 0.95, 0.96, 0.97, 0.98, 0.99].round(3)
FALSE_FINDS = 0.04  # share of the searches of nobody that may find someone
# Shares of the rates that may be wrong: of those that are sure enough to begin, and to go on.
WRONG_ON, WRONG_OFF = 0.04, 0.065
MISS_COST = 2.0  # of a missed pause, against a false alarm
ALARM = COLUMNS.index("paused_15")
IN_TIME_S = 4
RELIABLE = 0.9  # share of the caught pauses that have a margin of 2 or more


def pick(tracks: Tracks, beliefs: Sequence[Array]) -> tuple[Thresholds, dict[str, float]]:
    """And the figures that it gets with them."""
    found = _found(tracks, beliefs)
    wrong, given = _rates(tracks, beliefs)
    rate_on, rate_off = (_first(wrong <= share) for share in (WRONG_ON, WRONG_OFF))
    noise, peaks, false_peaks = _pauses(tracks, beliefs)
    missed, false = (
        np.sum(peaks <= CANDIDATES[:, None], 1),
        np.sum(false_peaks > CANDIDATES[:, None], 1),
    )
    # Of a few hundred pauses the counts are rough, so each is taken with its neighbours.
    costs = np.convolve(np.pad(MISS_COST * missed + false, 3, "edge"), np.ones(7), "valid")
    pause = int(costs.argmin())
    caught = noise[peaks > CANDIDATES[pause]]
    margin = 2 * float(np.quantile(caught, RELIABLE)) if len(caught) else Thresholds().margin
    chosen = [*CANDIDATES[[found, rate_on, rate_off, pause]].tolist(), round(margin, 3)]
    scores = {
        "rates_given": given[rate_off],
        "rates_wrong": wrong[rate_off],
        "pauses": len(peaks),
        "pauses_missed": missed[pause],
        "false_alarms": false[pause],
    }
    return Thresholds(*chosen), {k: round(float(v), 3) for k, v in scores.items()}


def _first(enough: Array) -> int:
    return int(enough.argmax()) if enough.any() else len(enough) - 1


def _found(tracks: Tracks, beliefs: Sequence[Array]) -> int:
    known, there = tracks.names.index("known"), COLUMNS.index("there")
    peaks = [
        belief[numbers[:, known] == 0, there].max(initial=0)
        for numbers, labels, belief in zip(tracks.measurements, tracks.labels, beliefs)
        if not labels[:, there].any() and not numbers[0, known]
    ]
    return _first(np.mean(np.array(peaks or [0]) > CANDIDATES[:, None], 1) <= FALSE_FINDS)


def _rates(tracks: Tracks, all_beliefs: Sequence[Array]) -> tuple[Array, Array]:
    """For each candidate: the share of rates that are wrong, and of right ones that are given.
    Only of real breathers, since the others are for `found` to keep out."""
    known = np.concatenate([one[:, tracks.names.index("known")] for one in tracks.measurements])
    labels, beliefs = np.concatenate(tracks.labels), np.concatenate(all_beliefs)
    real = (known > 0) & (labels[:, COLUMNS.index("there")] > 0)
    labels, beliefs = labels[real], beliefs[real]
    first, rows = COLUMNS.index("right_0"), np.arange(len(labels))
    best = first + beliefs[:, first:].reshape(-1, 2, RATES).sum(1).argmax(1)
    given, right = beliefs[rows, best] > CANDIDATES[:, None], labels[rows, best] > 0
    return (given & ~right).sum(1) / given.sum(1).clip(1), (given & right).sum(1) / max(
        1, right.sum()
    )


def _pauses(tracks: Tracks, beliefs: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Of each followed breather's first long pause: their noise, and how sure the tracker was in
    time. And of each track: how sure it ever was of a pause that was not even near."""
    known, noise = (tracks.names.index(name) for name in ("known", "known_noise"))
    noises, peaks, false_peaks = [], [], []
    for numbers, labels, belief in zip(tracks.measurements, tracks.labels, beliefs):
        followed, due = numbers[:, known] > 0, np.flatnonzero(labels[:, ALARM] == 1)
        near = np.convolve(labels[:, COLUMNS.index("paused_10")], np.ones(IN_TIME_S))[: len(labels)]
        false_peaks.append(belief[followed & (near == 0), ALARM].max(initial=0))
        if len(due) > IN_TIME_S and followed[due[0]]:
            noises.append(np.exp(float(numbers[due[0], noise])))
            peaks.append(belief[due[0] : due[0] + IN_TIME_S, ALARM].max())
    return np.array(noises), np.array(peaks), np.array(false_peaks)
