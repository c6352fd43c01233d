"""Training windows from a user's own recordings. No subject is on both sides of the split."""

from collections.abc import Sequence

import numpy as np

from breathcam.errors import InputError
from breathcam.features.cells.front_end import TRAITS
from breathcam.features.series import STEP_HZ
from breathcam.text.progress import track
from breathcam_calibration.references import Subject, find_recordings
from breathcam_calibration.truth import read_labelled
from breathcam_export import dataset
from breathcam_export.clips import Clip
from breathcam_export.recipe import Recipe
from breathcam_export.windows import Window, cut

HELD_OUT = 0.25


def split(subjects: Sequence[Subject], seed: int) -> dict[str, list[Subject]]:
    names = sorted({subject.name for subject in subjects})
    if len(names) < 2:
        raise InputError(
            "all recordings are of one subject, so none is left to check the result on; "
            "name them SUBJECT_take.mkv, or give each subject a folder"
        )
    held = set(
        np.random.default_rng(seed).permutation(names)[: max(1, round(HELD_OUT * len(names)))]
    )
    return {
        "train": [subject for subject in subjects if subject.name not in held],
        "test": [subject for subject in subjects if subject.name in held],
    }


def recorded_windows(recipe: Recipe, part: str) -> Window:
    """About one window for each second of the recordings in one part of the split."""

    def make() -> Window:
        assert recipe.data
        subjects = split(find_recordings(recipe.data), recipe.seed)[part]
        rng = np.random.default_rng(recipe.seed)
        windows: list[Window] = []
        for subject in track(subjects, f"reading {part} recordings", len(subjects)):
            clip = _clip(subject, recipe.front_end)
            windows += cut(clip, rng, len(clip.seen) // STEP_HZ)
        return dataset.stack(windows)

    windows = dataset.cached(recipe.work / f"data/recorded-{part}.npz", make)
    return windows | {"traits": windows["traits"][..., : TRAITS[recipe.front_end]]}


def _clip(subject: Subject, front_end: str) -> Clip:
    (series, places, seen), truth = read_labelled(subject.recording, subject.reference, front_end)
    known = truth.known
    lines = truth.volume, truth.breaths, truth.active, known, ~known
    return Clip(
        series[:, known], places, seen[known], np.stack(lines)[None, :, known], np.array([-1])
    )
