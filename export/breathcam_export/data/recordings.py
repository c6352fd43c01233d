"""A user's own recordings, for training. No subject is on both sides of the split."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.sensors.source import Source
from breathcam.text.progress import track
from breathcam_calibration.datasets import Case, find_cases
from breathcam_calibration.truth import Truth, pictures_of, read_signals
from breathcam_export.data import dataset
from breathcam_export.data.clips import THERE, Clip
from breathcam_export.data.windows import Window, cut
from breathcam_export.recipe import Recipe

HELD_OUT = 0.25
RECORDED_SHARE = 0.4  # the rest stays simulated, or the model forgets empty rooms


def split(cases: Sequence[Case], seed: int) -> dict[str, list[Case]]:
    names = sorted({case.subject for case in cases})
    if len(names) < 2:
        raise InputError(
            "all recordings are of one subject, so none is left to check the result on; "
            "name them SUBJECT_take.mkv, or give each subject a folder"
        )
    held = set(
        np.random.default_rng(seed).permutation(names)[: max(1, round(HELD_OUT * len(names)))]
    )
    return {
        "train": [case for case in cases if case.subject not in held],
        "test": [case for case in cases if case.subject in held],
    }


def recordings(folder: Path, seed: int, part: str) -> Iterator[tuple[Source, Array]]:
    """Each of one part of the split, with its truth as a clip holds it."""
    cases = split(find_cases([folder]), seed)[part]
    for case in track(cases, f"reading {part} recordings", len(cases)):
        source, truth, _ = case.load()
        yield source, lines_of(truth)


def lines_of(truth: Truth) -> Array:
    known = truth.known
    return np.array([truth.volume, truth.breaths, truth.active, known, ~known], np.float32)


def repeats(own: int, simulated: int) -> Array:
    """The numbers of a user's examples, each as often as gives them their share."""
    count = round(simulated * RECORDED_SHARE / (1 - RECORDED_SHARE))
    return np.arange(max(count, own)) % own


def recorded_windows(recipe: Recipe, part: str) -> Window:
    """About one window for each second of the recordings in one part of the split."""

    def make() -> Window:
        assert recipe.data
        rng = np.random.default_rng(recipe.seed)
        windows: list[Window] = []
        for source, lines in recordings(recipe.data, recipe.seed, part):
            series, places, seen = read_signals(pictures_of(source), front_end=recipe.front_end)
            known = np.flatnonzero(lines[THERE, : len(seen)])
            if len(known) < 10 * STEP_HZ:
                raise InputError(f"the reference of {source.name} covers under 10 s of it")
            clip = Clip(
                series[:, known], places, seen[known], lines[None, :, known], np.array([-1])
            )
            windows += cut(clip, rng, len(known) // STEP_HZ)
        return dataset.stack(windows)

    return dataset.cached(recipe.work / f"data/recorded-{part}.npz", make)
