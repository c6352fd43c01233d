"""Distils the student in the paper's two stages: attention transfer, then truth and imitation."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from breathcam_export.data.dataset import cached
from breathcam_export.data.windows import LATER, Window
from breathcam_export.networks.fused import Estimate, Estimator, Fused
from breathcam_export.recipe import Recipe
from breathcam_export.training import fit, gpu, losses, patterns
from breathcam_export.training.fit import Batch
from breathcam_export.training.train import (
    SHIPPED_STUDENT,
    load_model,
    pool,
    pool_all,
    save_model,
    training_windows,
)
from breathcam_export.training.uncertainty import monte_carlo

TEACHER = "teacher_"
TUNING_RATE = 1e-3  # the learning rate of a student that has already been trained
MAPS_SHARE = 0.1  # the weight of ATTMRNet's attention maps, beside the pooling's


class Method(NamedTuple):
    transfer: bool = True
    imitate: bool = True


def distil(recipe: Recipe) -> None:
    teacher = load_model(recipe.work / "teacher.pt", "train")
    student = teach_student(recipe, teacher, recipe.seed, recipe.work / "student", Method())
    patterns.teach_heads(recipe, student)
    with fit.first_rank_first():
        save_model(recipe.work / "student.pt", student)


def lessons(recipe: Recipe, teacher: Fused) -> Window:
    """The teacher's surrogate signals, the truth of whom they follow, and its answers."""

    def ask() -> Window:
        data = pool_all(teacher, training_windows(recipe), device := recipe.device)
        torch.manual_seed(recipe.seed)
        passes = partial(monte_carlo, teacher.estimator, passes=recipe.passes)
        with gpu.visiting(device, teacher):
            answers = fit.apply(passes, data, "asking the teacher", device=device)
        return data | {TEACHER + key: values for key, values in answers.items()}

    with fit.first_rank_first():
        return cached(recipe.work / "lessons.npz", ask)


def teach_student(recipe: Recipe, teacher: Fused, seed: int, stem: Path, method: Method) -> Fused:
    """Every method takes the same steps: pooling alone, and then the whole student."""
    taught = lessons(recipe, teacher)
    shipped = _shipped_student(recipe)
    torch.manual_seed(seed)
    fit_stage = partial(
        fit_student, seed=seed, stem=stem, batch=recipe.batch, device=recipe.device,
        learning_rate=TUNING_RATE if shipped else fit.LEARNING_RATE,
    )  # fmt: skip
    student = shipped or Fused(recipe.student)
    data = {key: values for key, values in taught.items() if key.startswith(TEACHER)}
    data |= {TEACHER + key: taught[key] for key in ("signals", "context", "attention")}
    data |= {key: values for key, values in training_windows(recipe).items() if key not in LATER}

    def loss(batch: Batch, whole: bool) -> Tensor:
        pooled = pool(student, batch)
        truth, answers = losses.follow(batch, pooled), _answers(batch)
        total = losses.pooling_loss(pooled, truth)
        if method.transfer:
            total = total + losses.pooling_transfer_loss(pooled, answers)
        if not whole:
            return total
        estimate = student.estimator(pooled.signals, pooled.context)
        if method.transfer:
            total = total + MAPS_SHARE * losses.transfer_loss(estimate, answers)
        return total + _second_stage(estimate, truth, answers, method)

    whole = nn.ModuleList([student.pooling, student.estimator])
    fit_stage(student.pooling, partial(loss, whole=False), data, recipe.transfer_steps, first=True)
    fit_stage(whole, partial(loss, whole=True), data, recipe.student_steps, first=False)
    return student.eval()


def _shipped_student(recipe: Recipe) -> Fused | None:
    """To go on from, if it fits. A user's few recordings are too few to start from nothing."""
    if not recipe.data:
        return None
    shipped = load_model(SHIPPED_STUDENT, "distil")
    return shipped if shipped.size == recipe.student else None


def teach(
    student: Estimator,
    data: Window,
    transfer_steps: int,
    steps: int,
    fit_stage: Callable[..., None],
    method: Method,
) -> None:
    """An ATTMRNet alone, on the very signals that its teacher read."""

    def first(batch: Batch) -> Tensor:
        return losses.transfer_loss(student(batch["signals"], batch["context"]), _answers(batch))

    def second(batch: Batch) -> Tensor:
        estimate = student(batch["signals"], batch["context"])
        return _second_stage(estimate, batch, _answers(batch), method)

    fit_stage(student, first if method.transfer else second, data, transfer_steps, first=True)
    fit_stage(student, second, data, steps, first=False)


def _answers(batch: Batch) -> Batch:
    return {key.removeprefix(TEACHER): v for key, v in batch.items() if key.startswith(TEACHER)}


def _second_stage(estimate: Estimate, truth: Batch, answers: Batch, method: Method) -> Tensor:
    share = losses.TRUTH_SHARE if method.imitate else 1.0
    imitation = losses.imitation_loss(estimate, answers)
    return share * losses.truth_loss(estimate, truth) + (1 - share) * imitation


def fit_student(
    model: nn.Module,
    loss: Callable[[Batch], Tensor],
    data: Window,
    steps: int,
    *,
    first: bool,
    seed: int,
    stem: Path,
    **settings: Any,
) -> None:
    """One of the two stages. Each has its own checkpoint and its own batches."""
    checkpoint = stem.with_name(f"{stem.name}{'-transfer' * first}.checkpoint")
    fit.fit(
        model, loss, data, steps=steps, seed=seed + (not first), checkpoint=checkpoint,
        partly=first, **settings,
    )  # fmt: skip
