"""Training windows from a user's own recordings. No subject is on both sides of the split."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.features.series import STEP_HZ
from breathcam.text.progress import track
from breathcam_calibration.references import Subject, find_recordings
from breathcam_calibration.truth import read_labelled
from breathcam_export import dataset
from breathcam_export.clips import Clip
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


def recorded_windows(folder: Path, part: str, seed: int, cache: Path) -> Window:
    """About one window for each second of the recordings in one part of the split."""

    def make() -> Window:
        subjects = split(find_recordings(folder), seed)[part]
        rng = np.random.default_rng(seed)
        windows: list[Window] = []
        for subject in track(subjects, f"reading {part} recordings", len(subjects)):
            clip = _clip(subject)
            windows += cut(clip, rng, len(clip.seen) // STEP_HZ)
        return dataset.stack(windows)

    return dataset.cached(cache / f"recorded-{part}.npz", make)


def _clip(subject: Subject) -> Clip:
    (series, places, seen), truth = read_labelled(subject.recording, subject.reference)
    known = truth.known
    lines = truth.volume, truth.breaths, truth.active, known, ~known
    return Clip(
        series[:, known], places, seen[known], np.stack(lines)[None, :, known], np.array([-1])
    )
