"""Trains the teacher: attention pooling and ATTMRNet together."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from breathcam.errors import InputError
from breathcam.features.cells.shortlist import ModelInput
from breathcam.features.front_ends import CELLS
from breathcam.inference.model import too_old
from breathcam_export.data.recordings import recorded_windows, repeats
from breathcam_export.data.windows import LATER, Window
from breathcam_export.deploy.graph import to_onnx
from breathcam_export.evaluation import evaluate
from breathcam_export.networks.attmrnet import Size
from breathcam_export.networks.fused import Fused
from breathcam_export.networks.pooling import Pooled
from breathcam_export.recipe import Recipe
from breathcam_export.training import fit, gpu, losses
from breathcam_export.training.fit import Batch

SHIPPED_TEACHER, SHIPPED_STUDENT = (
    Path(__file__).with_name(f"{n}.pt") for n in ("teacher", "student")
)


def train(recipe: Recipe) -> None:
    with fit.first_rank_first():
        data = training_windows(recipe)
    teacher = (fine_tune if recipe.data else go_on if recipe.start else from_scratch)(recipe, data)
    with fit.first_rank_first():
        save_model(recipe.work / "teacher.pt", teacher)


def from_scratch(recipe: Recipe, data: Window) -> Fused:
    torch.manual_seed(recipe.seed)
    teacher = Fused(recipe.teacher)

    def loss(batch: Batch) -> Tensor:
        pooled = pool(teacher, batch)
        return losses.pooling_loss(pooled, losses.follow(batch, pooled))

    # Pooling first learns alone, at a quarter of the cost of a step.
    fit.fit(
        teacher.pooling, loss, data, steps=recipe.pooling_steps, seed=recipe.seed + 1,
        checkpoint=recipe.work / "pooling.checkpoint", partly=True,
        batch=recipe.batch, device=recipe.device,
    )  # fmt: skip
    fit_whole(recipe, teacher, data, recipe.teacher_steps, "teacher")
    return teacher


def go_on(recipe: Recipe, data: Window) -> Fused:
    teacher = _first_teacher(recipe)
    fit_whole(recipe, teacher, data, recipe.teacher_steps, "teacher", learning_rate=2.5e-3)
    return teacher


def _first_teacher(recipe: Recipe) -> Fused:
    return load_model(recipe.start or SHIPPED_TEACHER, "train")


def fine_tune(recipe: Recipe, data: Window) -> Fused:
    teacher = _first_teacher(recipe)
    before = to_onnx(teacher)
    # At the full learning rate: more gently, a teacher that has trained long keeps its mistakes.
    fit_whole(recipe, teacher, data, recipe.tuning_steps, "tuning")
    if not fit.rank():
        held_out = recorded_windows(recipe, "test")
        for name, graph in {"before": before, "after": to_onnx(teacher)}.items():
            verdicts = evaluate.judge(evaluate.run(graph, held_out), held_out)
            scores = evaluate.scores(verdicts, 1)
            print(
                f"held-out subjects {name}: coverage {scores['coverage']:.2f}, MAE "
                f"{scores.get('mae', float('nan')):.2f} there, {verdicts.mae_of_best(1):.2f} on all"
            )
    return teacher


def training_windows(recipe: Recipe) -> Window:
    if not recipe.data:
        return recipe.windows("train")
    recorded_windows(recipe, "test")  # to fail early
    own = recorded_windows(recipe, "train")
    simulated = recipe.windows("train")
    rows = repeats(len(own["rate"]), len(simulated["rate"]))
    return {key: np.concatenate([simulated.pop(key), own[key][rows]]) for key in own}


def fit_whole(
    recipe: Recipe,
    model: Fused,
    data: Window,
    steps: int,
    name: str,
    learning_rate: float = fit.LEARNING_RATE,
) -> None:
    def loss(batch: Batch) -> Tensor:
        pooled = pool(model, batch)
        truth = losses.follow(batch, pooled)
        estimate = model.estimator(pooled.signals, pooled.context)
        return losses.truth_loss(estimate, truth) + losses.pooling_loss(pooled, truth)

    trained = nn.ModuleList([model.pooling, model.estimator])
    fit.fit(
        trained, loss, data, steps=steps, seed=recipe.seed,
        checkpoint=recipe.work / f"{name}.checkpoint", learning_rate=learning_rate,
        batch=recipe.batch, device=recipe.device,
    )  # fmt: skip
    model.eval()


def pool(model: Fused, batch: Batch) -> Pooled:
    return model.pool(*(batch[name] for name in (*ModelInput._fields, *LATER) if name in batch))


def pool_all(model: Fused, data: Window, device: str = "cpu") -> Window:
    """Surrogate signals, with the labels of the person whom they follow."""

    def run(batch: Batch) -> Batch:
        pooled = pool(model, batch)
        found = {"signals": pooled.signals, "context": pooled.context}
        return losses.follow(batch, pooled) | found | {"attention": pooled.scores.softmax(2)}

    with gpu.visiting(device, model):
        return fit.apply(run, data, "pooling", device=device)


def save_model(path: Path, model: Fused) -> None:
    made = {"format": 3, "size": asdict(model.size), "front_end": CELLS}
    fit.save(path, made | {"weights": model.state_dict()})


def load_model(path: Path, made_by: str) -> Fused:
    if not path.exists():
        raise InputError(f"there is no {path}; run breathcam-export {made_by} first")
    saved = fit.load(path)
    if "size" in saved and saved.get("front_end") != CELLS:
        raise too_old(path)
    try:
        model = Fused(Size(**saved["size"]))
        model.load_state_dict(saved["weights"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a model that breathcam-export {made_by} wrote") from error
    return model.eval()
