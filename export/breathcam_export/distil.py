"""Distils the student in the paper's two stages: attention transfer, then truth and imitation."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from breathcam_export import fit, losses, patterns
from breathcam_export.dataset import cached
from breathcam_export.fit import Batch
from breathcam_export.networks.fused import Estimator, Fused
from breathcam_export.recipe import Recipe
from breathcam_export.train import load_model, pool_all, save_model, training_windows
from breathcam_export.uncertainty import monte_carlo
from breathcam_export.windows import Window

TEACHER = "teacher_"


def distil(recipe: Recipe) -> Fused:
    """The student keeps the teacher's pooling, which is small, so its input is made only once."""
    teacher = load_model(recipe.work / "teacher.pt", "train")
    torch.manual_seed(recipe.seed)
    student = Fused(recipe.student, teacher.front_end)
    student.pooling = teacher.pooling
    data = lessons(recipe, teacher)
    student.estimator = teach_student(recipe, data, recipe.seed, recipe.work / "student")
    patterns.teach_head(recipe, student, data)
    with fit.first_rank_first():
        save_model(recipe.work / "student.pt", student)
    return student.eval()


def lessons(recipe: Recipe, teacher: Fused) -> Window:
    """Surrogate signals, the truth, and the teacher's answers."""

    def ask(windows: Callable[[], Window]) -> Window:
        data = pool_all(teacher, windows())
        torch.manual_seed(recipe.seed)
        passes = partial(monte_carlo, teacher.estimator, passes=recipe.passes)
        return data | {
            TEACHER + k: v for k, v in fit.apply(passes, data, "asking the teacher").items()
        }

    sets: dict[str, Callable[[], Window]] = {"lessons": partial(training_windows, recipe)}
    if recipe.student_clips:
        sets["more-lessons"] = recipe.student_windows
    with fit.first_rank_first():
        parts = [cached(recipe.work / f"{name}.npz", partial(ask, sets[name])) for name in sets]
    return {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}


def teach_student(
    recipe: Recipe, data: Window, seed: int, stem: Path, transfer: bool = True, imitate: bool = True
) -> Estimator:
    """Without transfer, its steps go to the second stage, so that variants get equal steps."""
    torch.manual_seed(seed)
    student = Estimator.attmrnet(recipe.student)
    first = recipe.transfer_steps if transfer else 0
    second = recipe.student_steps + recipe.transfer_steps - first
    teach(student, data, first, second, seed, stem, imitate)
    return student


def teach(
    student: Estimator,
    data: Window,
    transfer_steps: int,
    steps: int,
    seed: int,
    stem: Path,
    imitate: bool = True,
) -> None:
    share = losses.TRUTH_SHARE if imitate else 1.0

    def answers(batch: Batch) -> Batch:
        return {key.removeprefix(TEACHER): v for key, v in batch.items() if key.startswith(TEACHER)}

    def first_stage(batch: Batch) -> Tensor:
        return losses.transfer_loss(student(batch["signals"], batch["context"]), answers(batch))

    def second_stage(batch: Batch) -> Tensor:
        estimate = student(batch["signals"], batch["context"])
        imitation = losses.imitation_loss(estimate, answers(batch))
        return share * losses.truth_loss(estimate, batch) + (1 - share) * imitation

    if transfer_steps:
        checkpoint = stem.with_name(f"{stem.name}-transfer.checkpoint")
        fit.fit(
            student,
            first_stage,
            data,
            steps=transfer_steps,
            partly=True,
            seed=seed,
            checkpoint=checkpoint,
        )
    checkpoint = stem.with_name(f"{stem.name}.checkpoint")
    fit.fit(student, second_stage, data, steps=steps, seed=seed + 1, checkpoint=checkpoint)
