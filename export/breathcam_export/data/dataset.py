"""Makes the training windows on every core, in shards that a later run picks up."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.text.files import replacing
from breathcam.text.progress import track
from breathcam_export.data.clips import SERIES_KINDS, Clip, Material, simulate
from breathcam_export.data.windows import Window, cut


class Kind(NamedTuple):
    clips_per_shard: int
    windows_per_clip: int  # the dearer a clip, the more is taken from it


KINDS = {
    "series": Kind(250, 6),
    "camera": Kind(10, 24),
    "thermal": Kind(20, 12),
    "depth": Kind(20, 10),
    "pair": Kind(5, 12),
    "patterns": Kind(250, 2),
    "far-depth": Kind(20, 16),
    "close-up": Kind(250, 4),
    "false-colour": Kind(10, 16),
    "real-noise": Kind(500, 5),
    "cot": Kind(250, 6),
    "plain": Kind(250, 6),
    "slow": Kind(20, 16),
    "still": Kind(250, 6),
    "night": Kind(250, 6),
    "bedside": Kind(20, 16),
    "retimed": Kind(20, 16),
    "face": Kind(20, 14),
    "drift": Kind(20, 12),
    "viewer": Kind(20, 16),
}
SPLITS = ("train", "calibration", "test")


class Shard(NamedTuple):
    folder: Path
    seed: int
    split: str
    kind: str
    number: int
    clips: int
    material: Material

    @property
    def path(self) -> Path:
        return self.folder / f"{self.split}-{self.seed}-{self.kind}-{self.number}-{self.clips}.npz"


def build(folder: Path, split: str, clips: dict[str, int], seed: int, material: Material) -> Window:
    """All windows of a split, stacked."""
    return _load(make_shards(folder, split, clips, seed, material))


def make_shards(
    folder: Path, split: str, clips: dict[str, int], seed: int, material: Material
) -> list[Path]:
    """No two splits share a random stream."""
    folder.mkdir(parents=True, exist_ok=True)
    shards = [
        Shard(folder, seed, split, kind, number, min(size, count - start), material)
        for kind, count in clips.items()
        for size in [KINDS[kind].clips_per_shard]
        for number, start in enumerate(range(0, count, size))
    ]
    missing = [shard for shard in shards if not shard.path.exists()]
    if missing:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which already fill the cores
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            for _ in track(pool.map(_make, missing), f"simulating {split} data", len(missing)):
                pass
    return [shard.path for shard in shards]


def _make(shard: Shard) -> None:
    cv2.setNumThreads(1)
    stream = [shard.seed, SPLITS.index(shard.split), list(KINDS).index(shard.kind), shard.number]

    def windows() -> Iterator[Window]:
        for number in range(shard.clips):
            rng = np.random.default_rng([*stream, number, 1])
            count = KINDS[shard.kind].windows_per_clip
            yield from cut(_clip(shard, [*stream, number]), rng, count, shard.kind == "patterns")

    cached(shard.path, lambda: stack(list(windows())))


def _clip(shard: Shard, stream: list[int]) -> Clip:
    """Rendered clips are kept, so that a change to the shortlist or labels needs no rendering."""
    make = partial(simulate, shard.kind, np.random.default_rng(stream), shard.material)
    if shard.kind in SERIES_KINDS:
        return make()

    def compact() -> Window:
        clip = make()
        return clip._replace(series=clip.series.astype(np.float16))._asdict()

    return Clip(**cached(shard.folder / "clips" / f"{'-'.join(map(str, stream))}.npz", compact))


def cached(path: Path, make: Callable[[], Window]) -> Window:
    if not path.exists():
        arrays = make()
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
    with np.load(path) as file:
        return dict(file)


def stack(windows: Sequence[Window]) -> Window:
    return {key: np.stack([window[key] for window in windows]) for key in windows[0]}


def _load(paths: Sequence[Path]) -> Window:
    """Into arrays of their final size, so that memory never holds the data twice."""
    counts = []
    for path in paths:
        with np.load(path) as file:
            counts.append(len(file["rate"]))
    windows: Window = {}
    for path, end, count in zip(paths, np.cumsum(counts), counts):
        with np.load(path) as file:
            for key, part in file.items():
                if key not in windows:
                    windows[key] = np.empty((sum(counts), *part.shape[1:]), part.dtype)
                windows[key][end - count : end] = part
    return windows
