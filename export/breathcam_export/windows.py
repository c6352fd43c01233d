"""Cuts clips into the model's input, and labels each window."""

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.features.cells.shortlist import shortlist
from breathcam.features.series import RECENT, STEP_HZ, STEPS, gather, right_align
from breathcam.frame import Array
from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import FAST, SLOW
from breathcam_export.clips import ACTIVE, COUNT, MOVING, THERE, VOLUME, Clip

Window = dict[str, Array]

PEOPLE = 2  # a window holds the labels of two; training takes the one that the model follows
MIN_BREATHING_S = 6


def cut(clip: Clip, rng: Generator, count: int, whole: bool = False) -> Iterator[Window]:
    seconds = len(clip.seen) // STEP_HZ
    for _ in range(count):
        # Part windows are many, because the first reading matters and is the hardest.
        shown_s = int(rng.integers(7, 34) if rng.random() < 0.35 else rng.integers(34, 120))
        shown_s = min(seconds if whole else shown_s, STEPS // STEP_HZ, seconds)
        end = rng.integers(shown_s, seconds + 1) * STEP_HZ
        span = slice(end - shown_s * STEP_HZ, end)
        seen = right_align(clip.seen[span], STEPS)
        if rng.random() < 0.08:  # frames were lost
            start = rng.integers(STEPS)
            seen[start : start + rng.integers(5, 20)] = 0
        series, places = right_align(clip.series[:, span], STEPS) * seen, clip.places.copy()
        for axis in np.flatnonzero(rng.random(2) < 0.5):
            places[:, axis] = 1 - places[:, axis]
        cells = gather(series, places, seen)
        if rng.random() < 0.2:
            cells = cells.subset(_zone(rng, series, places, bool(len(clip.truth))))

        labels = [
            label(right_align(truth[:, span], STEPS), seen, pattern)
            for truth, pattern in zip(clip.truth, clip.patterns)
        ] or [label(np.zeros((5, STEPS), np.float32), seen, -1)]
        window = shortlist(cells)._asdict()
        window |= {key: np.stack([labels[0][key], labels[-1][key]]) for key in labels[0]}
        yield {key: value.astype(np.float16 if value.size > PEOPLE else np.float32)
               for key, value in window.items()}  # fmt: skip


def _zone(rng: Generator, series: Array, places: Array, occupied: bool) -> Array:
    """The cells of a random zone; users draw theirs around what moves."""
    centre = places[np.abs(series).mean(1).argmax() if occupied else rng.integers(len(places)), :2]
    return (np.abs(places[:, :2] - centre) < rng.uniform(0.15, 0.6, 2)).all(1)


def label(truth: Array, seen: Array, pattern: int) -> Window:
    there = (truth[THERE] > 0.99) & (seen > 0)
    active = there & (truth[ACTIVE] > 0.99)
    clear = there & (truth[MOVING] == 0)
    breathing = active & clear
    speed = np.diff(truth[COUNT], prepend=np.nan) * STEP_HZ * 60
    counted = active & np.roll(active, 1) & np.isfinite(speed)
    overall = float(speed[counted].mean()) if counted.any() else 15.0
    counted[:-RECENT] = False
    present = (
        breathing[-RECENT:].sum() >= MIN_BREATHING_S * STEP_HZ
        and truth[THERE, -1] > 0.99
        and counted.any()
    )
    paused = clear & ~active & (breathing.sum() >= MIN_BREATHING_S * STEP_HZ)

    wave = without_trend(truth[VOLUME], overall) * there
    wave /= max(wave[active].std(), 1e-3) if active.any() else np.inf
    return {
        "wave": wave,
        "clear": clear | (truth[THERE] == 0),
        "states": np.stack([breathing, paused])[:, -RECENT:],
        "rate": np.array(speed[counted].mean() if present else 15.0),
        "present": np.array(present),
        "pattern": np.array(_pattern(pattern, overall, there, active)),
    }


def without_trend(volume: Array, rate: float) -> Array:
    """Less its running mean, a pause is zero whichever way up the model draws the curve."""
    return volume - cv2.GaussianBlur(volume[None], (0, 0), 0.6 * 60 * STEP_HZ / max(rate, 4))[0]


def _pattern(given: int, rate: float, there: Array, active: Array) -> int:
    """The pattern that the window itself shows, or -1 where it is not clear-cut."""
    pause_s = (there & ~active).sum() / STEP_HZ
    if there.mean() < 0.85 or active.sum() < 12 * STEP_HZ:
        return -1
    if given == PATTERNS.index("cheyne_stokes"):
        return given
    if min(abs(rate - SLOW), abs(rate - FAST)) < 0.3:
        return -1
    if pause_s >= 10:
        return PATTERNS.index("biot" if rate > FAST else "central_apnea")
    if pause_s > 2:
        return -1
    return PATTERNS.index("bradypnea" if rate < SLOW else "tachypnea" if rate > FAST else "eupnea")
