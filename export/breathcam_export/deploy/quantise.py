"""Chooses the layers that run in INT8, and refuses a model that it harms."""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx

from breathcam.errors import InputError
from breathcam.inference.model import Model, ModelOutput
from breathcam.text.progress import track
from breathcam_calibration.int8 import (
    Ranges,
    convolutions,
    load_ranges,
    measure_ranges,
    open_probed,
)
from breathcam_export.deploy import cards
from breathcam_export.deploy.cards import Run
from breathcam_export.deploy.graph import shapes_of
from breathcam_export.deploy.rounding import in_int8, stored_in_int8
from breathcam_export.deploy.tensorrt_rules import check_graph
from breathcam_export.evaluation import evaluate

FLOAT_FILES = {"bi-at-gru": "bi-at-gru-fp32.onnx"}  # it shares the default's folder
PROBE_WINDOWS = 256
PROBE_NUMBERS = 40_000_000  # so fewer, where a window is a whole clip
MIN_SHARE = 0.015  # a smaller layer gains less than converting its input and output costs


class Layer(NamedTuple):
    harm: float  # alone in INT8
    share: float  # of all the convolutions' arithmetic
    verdict: str


class Report(NamedTuple):
    model: Model
    layers: dict[str, Layer]
    loss: float

    def __str__(self) -> str:
        rows = [
            f"{layer.harm:8.5f}  {layer.share:5.1%}  {layer.verdict:14}  {name}"
            for name, layer in sorted(self.layers.items(), key=lambda item: -item[1].harm)
        ]
        size = f"{len(self.model.data) / 1e3:.0f} kB"
        summary = f"wrote {self.model.path} ({size}); INT8 adds {self.loss:+.3f} to the MAE"
        scores = ", ".join(f"{name} {value}" for name, value in self.model.card.scores.items())
        header = "    harm  share  runs in         layer"
        return "\n".join([header, *rows, summary, f"scores for single windows: {scores}"])


def quantise(
    recipe: Run,
    name: str,
    graph: onnx.ModelProto,
    out: Path,
    ranges_file: Path | None,
    max_loss: float,
) -> Report:
    given = load_ranges(ranges_file) if ranges_file else None
    quantised, tried = to_int8(recipe, graph, given)
    test = recipe.windows("test")
    before, after = (evaluate.judge(evaluate.run(g, test), test) for g in (graph, quantised))
    loss = evaluate.added_error(before, after)
    if loss > max_loss:
        raise InputError(
            f"INT8 adds {loss:.3f} a minute to the error, over the limit of {max_loss}, so no "
            "model was written; calibrate on other recordings, or raise --max-loss"
        )
    cards.write(recipe, name, graph, "fp32", recipe.work / FLOAT_FILES.get(name, "fp32.onnx"))
    precision = "int8" if any(layer.verdict == "int8" for layer in tried.values()) else "fp32"
    return Report(cards.write(recipe, name, quantised, precision, out), tried, loss)


def to_int8(
    recipe: Run, graph: onnx.ModelProto, ranges: Ranges | None = None
) -> tuple[onnx.ModelProto, dict[str, Layer]]:
    """Every weight is stored in 8 bits, and the layers that bear it and gain by it run so."""
    calibration = recipe.windows("calibration")
    rows = np.random.default_rng(recipe.seed).permutation(len(calibration["rate"]))
    numbers = max(map(math.prod, shapes_of(graph).values()))
    rows = rows[: min(PROBE_WINDOWS, PROBE_NUMBERS // numbers)]
    probe = {key: values[rows] for key, values in calibration.items()}
    ranges = ranges or measure_ranges(graph, evaluate.batches(graph, probe))
    needed = {name for node in convolutions(graph) for name in (node.input[0], node.output[0])}
    if not needed <= ranges.limits.keys():
        raise InputError("the ranges were measured on another model; calibrate this one")
    reference, costs, found = evaluate.run(graph, probe), _costs(graph), {}
    for name, (share, gains) in track(costs.items(), "trying each layer in INT8", len(costs)):
        if gains:
            harm = _harm(reference, evaluate.run(in_int8(graph, ranges, [name]), probe))
            found[name] = Layer(harm, share, "float: harmful" if harm > recipe.max_harm else "int8")
    chosen = [name for name, layer in found.items() if layer.verdict == "int8"]
    quantised = stored_in_int8(in_int8(graph, ranges, chosen))
    check_graph(quantised)
    return quantised, found


def _costs(graph: onnx.ModelProto) -> dict[str, tuple[float, bool]]:
    """Each layer's share of the work, and whether INT8 speeds it up. On x86, onnxruntime only
    feigns INT8 where an input has a second reader, and its 3-D integer kernel is the slower."""
    nodes = convolutions(graph)
    one = {name: np.ones((1, *shape), np.float32) for name, shape in shapes_of(graph).items()}
    names = [node.output[0] for node in nodes]
    outputs = open_probed(graph, names).run(names, one)
    taps = {tensor.name: math.prod(tensor.dims[1:]) for tensor in graph.graph.initializer}
    work = [output.size * taps[node.input[1]] for node, output in zip(nodes, outputs)]
    readers = Counter(name for node in graph.graph.node for name in node.input)
    costs = {}
    for node, output, own in zip(nodes, outputs, work):
        share, fast = own / sum(work), readers[node.input[0]] == 1 and output.ndim < 5
        costs[node.name] = share, fast and share >= MIN_SHARE
    return costs


def _harm(before: ModelOutput, after: ModelOutput) -> float:
    """The largest mean change of an output that the monitor acts on; of the rate, relative."""
    trust = np.asarray(before.presence * before.confidence)
    rate = np.minimum(np.abs(np.log(after.rate / before.rate)), 0.1) * trust
    fields = ("states", "confidence", "presence", "pattern")
    changes = [np.abs(getattr(after, name) - getattr(before, name)).mean() for name in fields]
    return float(max(4 * rate.mean(), *changes))
