"""The default model's scenes, and a user's recordings, as the chests that are found in them."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from breathcam.features.cells.shortlist import SHORTLIST, ModelInput
from breathcam.features.front_ends import FrontEnd, load_front_end
from breathcam.features.series import RECENT, STEP_HZ, Cells, join
from breathcam.papers.chest import ACROSS, DEPTH, Chest, find_chest
from breathcam.text.progress import track
from breathcam_export.data import dataset
from breathcam_export.data.clips import THERE, Material
from breathcam_export.data.windows import Window
from breathcam_export.papers import data
from breathcam_export.papers.plan import Plan

CAMERA_CLIPS = {
    "series": 1000, "cot": 1500, "plain": 1000, "still": 500, "close-up": 800,
    "camera": 320, "bedside": 800,
}  # fmt: skip
HELD_OUT_CLIPS = {"series": 500, "camera": 30}
PIECE_S, FIRST_S = 60, 8


def simulated(plan: Plan, split: str, clips: dict[str, int]) -> Iterator[tuple[Chest, Window]]:
    """With the labels of whoever the chest is most like."""
    clips = {"series": 8} if plan.quick else clips if split == "train" else HELD_OUT_CLIPS
    material, rng = Material(waveforms=plan.waveforms), data.randomness(plan, split)
    paths = dataset.make_shards(plan.work / "data", split, clips, plan.seed, material)
    for path in track(paths, f"finding the chests of {split} data", len(paths)):
        with np.load(path) as file:
            shard = {key: values.astype(np.float32) for key, values in file.items()}
        for row in range(len(shard["rate"])):
            yield _found(rng, {key: values[row] for key, values in shard.items()})


def _found(rng: Generator, window: Window) -> tuple[Chest, Window]:
    listed = ModelInput(*(window[key] for key in ModelInput._fields))
    # A shortlist does not say which way a cell moves, and a sleeper may lie either way.
    directions = np.where(listed.traits[:, 3], DEPTH, ACROSS + rng.integers(2, size=SHORTLIST))
    chest, waves = find_chest(listed, directions), window["wave"][:, -RECENT:].clip(-5, 5)
    fits = np.diff(waves) @ chest.series.sum(0)[1:]
    person = np.abs(fits).argmax()
    labels = {key: window[key][person] for key in ("states", "rate", "present", "pattern")}
    return chest, labels | {
        "wave": waves[person] * np.copysign(np.float32(1), fits[person]),
        "clear": window["clear"][person, -RECENT:],
        "seen": listed.steps[0, -RECENT:],
    }


def recorded(plan: Plan, split: str) -> Iterator[tuple[FrontEnd, int, Cells, Window]]:
    """Each second of `--data` that has a reference, as the model's own front end sees it."""
    for piece in data.pieces(plan, split, PIECE_S):
        front, t = load_front_end(plan.front_end), FIRST_S
        for frame in piece.frames:
            while front.streams and t <= min(frame.t, piece.lines.shape[1] // STEP_HZ):
                cells = join([stream.window(t) for stream in front.streams.values()])
                lines = piece.lines[:, : t * STEP_HZ][:, -RECENT:]
                if lines[THERE, -1]:
                    yield front, t, cells, data.labels(lines, cells.seen[-RECENT:])
                t += 1
            stream = front.streams.get(frame.sensor) or front.open(frame.sensor, frame.image.shape)
            stream.push(frame.image, frame.t)
