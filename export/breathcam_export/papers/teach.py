"""The training that the papers' camera models share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from breathcam_export.data.windows import Window
from breathcam_export.networks.readout import Sensed, Whole
from breathcam_export.papers.plan import Plan
from breathcam_export.recipe import Recipe
from breathcam_export.training import fit, losses
from breathcam_export.training.fit import Batch

READOUT_STEPS = 4000


def run(
    plan: Plan,
    name: str,
    model: nn.Module,
    loss: Callable[[Batch], Tensor],
    data: Window,
    steps: int,
    batch: int = Recipe.batch,
) -> None:
    fit.fit(
        model, loss, data, steps=plan.count(steps), seed=plan.seed,
        checkpoint=plan.work / f"{name}.checkpoint", batch=2 if plan.quick else batch,
    )  # fmt: skip


def lesson(sensed: Sensed, batch: Batch) -> Batch:
    """What the readout learns from: a network's answer, and whether breathing shows in it."""
    signals = torch.stack([sensed.wave, sensed.wave.cumsum(1) * batch["seen"]], 1)
    return {key: batch[key] for key in losses.LABELS} | {
        "signals": torch.stack([sensed.wave, batch["seen"]], 1),
        "context": torch.cat(
            [sensed.context, *([batch["traits"]] if "traits" in batch else [])], 1
        ),
        "found": shown(signals, batch),
    }


def shown(signals: Tensor, truth: Batch) -> Tensor:
    share = losses.explained(signals, truth["wave"], truth["clear"]).amax(1)
    return ((share - 0.2) / 0.2).clamp(0, 1)


def lessons(model: Whole, data: Window, key: str, batch: int | None = None) -> Window:
    def ask(rows: Batch) -> Batch:
        return lesson(model.network(rows[key], rows["seen"]), rows)

    return fit.apply(ask, data, "asking the network", batch)


def teach_readout(plan: Plan, model: Whole, *sets: Window) -> None:
    data = {key: np.concatenate([one[key] for one in sets]) for key in sets[0]}
    if "traits" in plan.paper.INPUTS:
        # Where something else was taken for a person's chest, the readout would learn to doubt
        # every chest. The empty rooms have enough of such things.
        kept = (data["found"] > 0) | (data["present"] == 0)
        data = {key: values[kept] for key, values in data.items()}

    def loss(batch: Batch) -> Tensor:
        batch["signals"][::2, 0] *= -1
        return losses.truth_loss(model.estimator(batch["signals"], batch["context"]), batch)

    run(plan, "readout", model.estimator, loss, data, READOUT_STEPS)
