"""Trains the recurrent pattern networks on breathing curves, and distils one into the head."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from breathcam.errors import InputError
from breathcam.features.series import STEP_HZ, STEPS
from breathcam.frame import Array
from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import Recording, with_pattern
from breathcam_export.data.clips import load_waveforms
from breathcam_export.data.dataset import SPLITS
from breathcam_export.data.simulation import rsm
from breathcam_export.data.simulation.people import sometimes_real
from breathcam_export.data.simulation.series import to_steps
from breathcam_export.data.windows import Window, without_trend
from breathcam_export.networks.bi_at_gru import Recurrent, RecurrentHead
from breathcam_export.networks.fused import Fused
from breathcam_export.recipe import Recipe
from breathcam_export.training import fit, gpu
from breathcam_export.training.fit import Batch
from breathcam_export.training.train import pool_all, training_windows

SOFT_SHARE = 0.3
TEMPERATURE = 2.0


def curves(
    count: int, seed: int, split: str, paper_share: float, real: Sequence[Recording] = ()
) -> Window:
    """Windows from the paper's model and from the wider one, with their patterns."""
    rng = np.random.default_rng([seed, SPLITS.index(split), count])
    labels = np.arange(count) % len(PATTERNS)
    waves = np.empty((count, STEPS), np.float32)
    for wave, label in zip(waves, labels):
        if rng.random() < paper_share:
            minute = rsm.minute(rng, PATTERNS[label])
            at = (np.arange(STEPS) - STEPS) * rsm.HZ / STEP_HZ + rsm.SAMPLES
            wave[:] = np.interp(np.abs(at), np.arange(rsm.SAMPLES), minute)  # mirrored out to 64 s
            continue
        recording = sometimes_real(rng, real)
        curve = with_pattern(rng, STEPS / STEP_HZ, PATTERNS[label], recording)
        wave[:] = to_steps(curve.volume)
        if rng.random() < 0.7:
            wave[:] = without_trend(wave, np.nan_to_num(curve.rate(curve.t[-1]), nan=15))
        wave += rng.uniform(0, 0.1) * wave.std() * rng.standard_normal(STEPS)
    return {"wave": waves, "pattern": labels.astype(np.float32)}


def train_recurrent(recipe: Recipe, name: str = "bi-at-gru") -> Recurrent:
    real = load_waveforms(recipe.waveforms) if recipe.waveforms else ()
    data = curves(5 * recipe.pattern_clips, recipe.seed, "train", 0.25, real)
    torch.manual_seed(recipe.seed)
    net = Recurrent(name)

    def loss(batch: Batch) -> Tensor:
        return functional.cross_entropy(net(batch["wave"]), batch["pattern"].long())

    checkpoint = recipe.work / f"{name}.checkpoint"
    steps, seed = recipe.recurrent_steps, recipe.seed
    fit.fit(net, loss, data, steps=steps, seed=seed, checkpoint=checkpoint, device=recipe.device)
    return net


def teach_heads(recipe: Recipe, student: Fused) -> None:
    """BI-AT-GRU reads the true curve; the head must say the same from the noisy surrogates.
    Then BI-AT-GRU learns to read those too, so that it can run in the head's place."""
    recurrent = train_recurrent(recipe)
    with fit.first_rank_first():
        sets = [_patterned(training_windows(recipe)), recipe.pattern_windows("train")]
    sets = [pool_all(student, windows, recipe.device) for windows in sets]
    data = {
        key: np.concatenate(
            [one[key][(one["pattern"] >= 0) & (one["found"] > 0.5)] for one in sets]
        )
        for key in ("signals", "wave", "pattern")
    }

    def ask(batch: Batch) -> Batch:
        return {"soft": recurrent(batch["wave"])}

    with gpu.visiting(recipe.device, recurrent):
        data |= fit.apply(ask, data, "asking BI-AT-GRU", device=recipe.device)
    _teach_head(recipe, student.pattern, data, recipe.pattern_steps, "pattern-head")
    _teach_head(recipe, RecurrentHead(recurrent), data, recipe.recurrent_steps, "recurrent-head")
    with fit.first_rank_first():
        fit.save(recipe.work / "bi-at-gru.pt", {"weights": recurrent.state_dict()})


def with_recurrent(recipe: Recipe, student: Fused) -> Fused:
    path, net = recipe.work / "bi-at-gru.pt", Recurrent()
    if not path.exists():
        raise InputError(f"there is no {path}; run breathcam-export distil first")
    net.load_state_dict(fit.load(path)["weights"])
    student.pattern = RecurrentHead(net)
    return student.eval()


def _patterned(windows: Window) -> Window:
    rows = (windows["pattern"] >= 0).any(1)
    return {key: windows.pop(key)[rows] for key in list(windows)}


def _teach_head(recipe: Recipe, head: nn.Module, data: Window, steps: int, name: str) -> None:
    counts = np.bincount(data["pattern"].astype(int), minlength=len(PATTERNS))
    balance = torch.from_numpy(counts.mean() / (counts + 1)).float().to(recipe.device)

    def loss(batch: Batch) -> Tensor:
        signals = batch["signals"]
        # Every pattern is much the same backwards.
        signals[::2] = signals[::2].flip(2)
        logits = head(signals)
        soft = (batch["soft"] / TEMPERATURE).softmax(1)
        hard = functional.cross_entropy(logits, batch["pattern"].long(), balance)
        imitation = functional.cross_entropy(logits / TEMPERATURE, soft) * TEMPERATURE**2
        return (1 - SOFT_SHARE) * hard + SOFT_SHARE * imitation

    checkpoint, seed = recipe.work / f"{name}.checkpoint", recipe.seed
    fit.fit(head, loss, data, steps=steps, seed=seed, checkpoint=checkpoint, device=recipe.device)


def confusion(truth: Array, guess: Array) -> Array:
    """Rows are the truth. A last column counts the guesses of -1, which stand for none."""
    matrix = np.zeros((len(PATTERNS), len(PATTERNS) + 1), int)
    np.add.at(matrix, (truth.astype(int), guess.astype(int)), 1)
    return matrix


def macro_f1(matrix: Array) -> float:
    hits = np.diag(matrix)
    return float(np.mean(2 * hits / np.maximum(1, matrix.sum(1) + matrix[:, :-1].sum(0))))
