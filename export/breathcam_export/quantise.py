"""Symmetric INT8 Q/DQ on the convolutions that bear it and gain by it."""

import logging
import math
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import onnx
from onnxruntime.quantization import CalibrationDataReader, QuantFormat, QuantType, quantize_static

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.inference.model import Card, Model, ModelOutput
from breathcam.text.progress import track
from breathcam_calibration.cards import write_model
from breathcam_calibration.int8 import (
    Ranges,
    convolutions,
    load_ranges,
    measure_ranges,
    open_probed,
)
from breathcam_calibration.intervals import MIN_READINGS, conformal_scale
from breathcam_export import evaluate
from breathcam_export.graph import shapes_of
from breathcam_export.tensorrt_rules import check_graph
from breathcam_export.windows import Window

PROBE_WINDOWS = 256
PROBE_NUMBERS = 40_000_000  # so fewer, where a window is a whole clip
MIN_SHARE = 0.015  # a smaller layer gains less than converting its input and output costs


class Run(Protocol):
    """A recipe or a plan."""

    @property
    def work(self) -> Path: ...
    @property
    def seed(self) -> int: ...
    @property
    def front_end(self) -> str: ...
    @property
    def max_harm(self) -> float: ...
    def windows(self, split: str) -> Window: ...
    def training_data(self) -> str: ...
    def describe(self) -> dict[str, object]: ...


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
        return "\n".join(
            ["    harm  share  runs in         layer", *rows, summary, str(self.model.card.scores)]
        )


class _Feed(CalibrationDataReader):
    """The quantiser insists on data of its own, though every range is given to it."""

    def __init__(self, graph: onnx.ModelProto) -> None:
        shapes = shapes_of(graph)
        self._left = [{name: np.ones((1, *shape), np.float32) for name, shape in shapes.items()}]

    def get_next(self) -> dict[str, Array] | None:
        return self._left.pop() if self._left else None


def quantise(
    recipe: Run, graph: onnx.ModelProto, out: Path, ranges_file: Path | None, max_loss: float
) -> Report:
    given = load_ranges(ranges_file) if ranges_file else None
    quantised, layers = to_int8(recipe, graph, given)
    test = recipe.windows("test")
    before, after = (evaluate.judge(evaluate.run(g, test), test) for g in (graph, quantised))
    # Beyond what a model would report, its rates are guesses, and which guess wins is chance.
    reported = before.accepted[np.isfinite(before.error)].mean()
    share = min(evaluate.COMPARED_COVERAGE, reported or 1)
    loss = after.mae_of_best(share) - before.mae_of_best(share)
    if loss > max_loss:
        raise InputError(
            f"INT8 adds {loss:.3f} a minute to the error, over the limit of {max_loss}, so no "
            "model was written; calibrate on other recordings, or raise --max-loss"
        )
    write_model(graph, describe(recipe, graph, "fp32"), recipe.work / "fp32.onnx")
    precision = "int8" if any(layer.verdict == "int8" for layer in layers.values()) else "fp32"
    return Report(write_model(quantised, describe(recipe, quantised, precision), out), layers, loss)


def to_int8(
    recipe: Run, graph: onnx.ModelProto, ranges: Ranges | None = None
) -> tuple[onnx.ModelProto, dict[str, Layer]]:
    """The graph with INT8 in the layers that bear it and gain by it."""
    calibration = recipe.windows("calibration")
    rows = np.random.default_rng(recipe.seed).permutation(len(calibration["rate"]))
    numbers = max(map(math.prod, shapes_of(graph).values()))
    rows = rows[: min(PROBE_WINDOWS, PROBE_NUMBERS // numbers)]
    probe = {key: values[rows] for key, values in calibration.items()}
    ranges = ranges or measure_ranges(graph, evaluate.batches(graph, probe))
    harm = sensitivity(graph, ranges, probe)
    layers = {}
    for name, (share, gains) in _costs(graph).items():
        verdict = "int8" if gains else "float: no gain"
        harmful = harm[name] > recipe.max_harm
        layers[name] = Layer(harm[name], share, "float: harmful" if harmful else verdict)
    chosen = [name for name, layer in layers.items() if layer.verdict == "int8"]
    quantised = insert_quantisers(graph, ranges, chosen)
    check_graph(quantised)
    return quantised, layers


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


def describe(recipe: Run, graph: onnx.ModelProto, precision: str) -> Card:
    """A card, with the interval fitted on one unseen split and the scores from another."""
    calibration, test = recipe.windows("calibration"), recipe.windows("test")
    fitted = evaluate.judge(evaluate.run(graph, calibration), calibration)
    rows = fitted.measured if fitted.measured.sum() >= MIN_READINGS else np.isfinite(fitted.error)
    scale = conformal_scale(fitted.error[rows], fitted.spread[rows])
    return Card(
        front_end=recipe.front_end,
        inputs=shapes_of(graph),
        precision=precision,
        training_data=recipe.training_data(),
        seed=recipe.seed,
        recipe=recipe.describe(),
        scores=evaluate.scores(evaluate.judge(evaluate.run(graph, test), test), scale),
        interval_scale=round(scale, 3),
    )


def sensitivity(graph: onnx.ModelProto, ranges: Ranges, data: Window) -> dict[str, float]:
    reference = evaluate.run(graph, data)
    names = [node.name for node in convolutions(graph)]
    return {
        name: _harm(reference, evaluate.run(insert_quantisers(graph, ranges, [name]), data))
        for name in track(names, "trying each layer in INT8", len(names))
    }


def _harm(before: ModelOutput, after: ModelOutput) -> float:
    """The largest mean change of an output that the monitor acts on; of the rate, relative."""
    trust = np.asarray(before.presence * before.confidence)
    rate = np.minimum(np.abs(np.log(after.rate / before.rate)), 0.1) * trust
    fields = ("states", "confidence", "presence", "pattern")
    changes = [np.abs(getattr(after, name) - getattr(before, name)).mean() for name in fields]
    return float(max(4 * rate.mean(), *changes))


def insert_quantisers(
    graph: onnx.ModelProto, ranges: Ranges, layers: Sequence[str]
) -> onnx.ModelProto:
    if not layers:
        return graph
    chosen = [node for node in convolutions(graph) if node.name in layers]
    tensors = {name for node in chosen for name in (node.input[0], node.output[0])}
    if not tensors <= ranges.limits.keys():
        raise InputError("the ranges were measured on another model; calibrate this one")
    limits = {name: np.float32(ranges.limits[name]) for name in tensors}
    options = {  # the form that TensorRT parses, from 8.5 on
        "ActivationSymmetric": True,
        "WeightSymmetric": True,
        "QuantizeBias": False,
        "AddQDQPairToWeight": True,
        "DedicatedQDQPair": True,
        "TensorQuantOverrides": {name: [{"rmin": -x, "rmax": x}] for name, x in limits.items()},
    }
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder) / "float.onnx", Path(folder) / "int8.onnx"
        onnx.save(graph, source)
        logging.disable(logging.WARNING)  # it advises a pre-processing that to_onnx has done
        try:
            quantize_static(
                source, target, _Feed(graph), QuantFormat.QDQ, ["Conv"], per_channel=True,
                activation_type=QuantType.QInt8, weight_type=QuantType.QInt8,
                nodes_to_quantize=list(layers), extra_options=options,
                reduce_range=True,  # with 8-bit weights, AVX2's sums saturate and Arm's do not
            )  # fmt: skip
        finally:
            logging.disable(logging.NOTSET)
        quantised = onnx.load(target)
    del quantised.graph.value_info[:]
    return quantised
