"""Scores a model on labelled windows, each judged alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import onnx

from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.inference.onnxruntime import open_session
from breathcam.monitor.rate import best_rate, find_breaths
from breathcam_export.data.windows import Window
from breathcam_export.deploy.graph import shapes_of

BATCH_NUMBERS = 64 * 48 * 256
PRESENT, CONFIDENT = 0.85, 0.8  # from which a window counts as answered
COMPARED_COVERAGE = 0.5  # the simulator hides about a third of its people


class Verdicts(NamedTuple):
    rate: Array
    spread: Array
    error: Array  # against the nearer of two people; NaN where nobody breathes
    accepted: Array
    trust: Array

    @property
    def measured(self) -> Array:
        return self.accepted & np.isfinite(self.error)

    def mae_of_best(self, share: float) -> float:
        """The error at a fixed coverage, by which two models can be compared fairly."""
        rows = np.flatnonzero(np.isfinite(self.error))
        best = rows[np.argsort(-self.trust[rows])[: max(1, round(share * len(rows)))]]
        return float(np.abs(self.error[best]).mean())


def added_error(before: Verdicts, after: Verdicts) -> float:
    """To the MAE, at equal coverage."""
    # Beyond what a model would report, its rates are guesses, and which guess wins is chance.
    share = min(COMPARED_COVERAGE, before.accepted[np.isfinite(before.error)].mean() or 1)
    # At a single coverage, one wild window that crosses the cut would decide.
    shares = share * np.linspace(0.9, 1.1, 21)
    return float(np.mean([after.mae_of_best(s) - before.mae_of_best(s) for s in shares]))


def batches(
    graph: onnx.ModelProto, data: Window, size: int | None = None
) -> Iterator[dict[str, Array]]:
    shapes = shapes_of(graph)
    size = size or max(1, BATCH_NUMBERS // max(map(math.prod, shapes.values())))
    for start in range(0, len(data["rate"]), size):
        yield {name: data[name][start : start + size].astype(np.float32) for name in shapes}


def run(graph: onnx.ModelProto, data: Window) -> ModelOutput:
    session = open_session(graph.SerializeToString())
    parts = [session.run(None, batch) for batch in batches(graph, data)]
    return ModelOutput._make(map(np.concatenate, zip(*parts)))


def errors(rate: Array, data: Window) -> Array:
    present, truth = (data[key].reshape(len(rate), -1) for key in ("present", "rate"))
    gaps = np.where(present > 0, rate[:, None] - truth, np.inf)
    nearest = np.take_along_axis(gaps, np.abs(gaps).argmin(1)[:, None], 1)[:, 0]
    return np.where(np.isfinite(nearest), nearest, np.nan)


def judge(outputs: ModelOutput, data: Window) -> Verdicts:
    rows = [ModelOutput._make(row) for row in zip(*map(np.asarray, outputs))]
    rates = [
        best_rate(row, find_breaths(row.waveform, row.states[0] > 0.5, row.rate)) for row in rows
    ]
    rate, spread = np.array(rates).T
    accepted = np.asarray((outputs.presence >= PRESENT) & (outputs.confidence >= CONFIDENT))
    trust = np.asarray(outputs.presence * outputs.confidence) - spread / rate
    return Verdicts(rate, spread, errors(rate, data), accepted, trust)


def scores(verdicts: Verdicts, interval_scale: float) -> dict[str, float]:
    measured, occupied = verdicts.measured, np.isfinite(verdicts.error)
    error, rate = np.abs(verdicts.error[measured]), verdicts.rate[measured]
    figures = {
        "mae": error,
        "coverage": verdicts.accepted[occupied],
        "gross": error > np.maximum(3, 0.1 * rate),
        "inside": error <= interval_scale * verdicts.spread[measured],
        "false_rates": verdicts.accepted[~occupied],
    }
    return {name: round(float(values.mean()), 4) for name, values in figures.items() if values.size}
