"""`breathcam-export engine`: a model at a chosen precision, built and proved on this GPU."""

import logging
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from breathcam.errors import InputError
from breathcam.inference.engines import Engines
from breathcam.inference.model import Model, load_model
from breathcam.inference.onnxruntime import OnnxRuntime
from breathcam.inference.tensorrt import Gpu
from breathcam.service.config.file import find_config, load_config
from breathcam.tools.install import UNIT, service_state_dir
from breathcam_calibration.cards import write_model
from breathcam_calibration.int8 import without_quantisers
from breathcam_export.deploy.tensorrt_rules import check_graph

log = logging.getLogger("breathcam.export")


def build(name: str | None, precision: str, state_dir: Path | None, out: Path | None) -> str:
    model = load_model(name)
    Gpu()  # before a file is written
    if precision != model.card.precision:
        model = convert(model, precision, out or Path(f"{model.path.stem}-{precision}.onnx"))
    check_graph(onnx.load_from_string(model.data))
    if not state_dir and (state_dir := service_state_dir()):
        state_dir = Path(load_config(find_config()).state_dir or state_dir)
    elif not state_dir and Path("/", UNIT).exists():
        log.warning("the service will not find this engine; build it with sudo")
    engines = Engines(model, OnnxRuntime(model), state_dir)
    with closing(engines.load() or engines.build()) as backend:
        return (
            f"in {engines.folder}, {backend.note}; "
            f"use it with: breathcam run --backend tensorrt --model {model.path}"
        )


def convert(model: Model, precision: str, out: Path) -> Model:
    """TensorRT 11 takes its precision from the graph alone, so each gets a model file."""
    if precision == "int8" or model.card.precision == "fp16":
        raise InputError(
            f"{model.path} cannot become {precision}; start from breathcam-export quantise"
        )
    graph = without_quantisers(onnx.load_from_string(model.data))
    if precision == "fp16":
        _halve_convolutions(graph.graph)
    card = msgspec.structs.replace(model.card, precision=precision, scores={})
    return write_model(graph, card, out)


def _halve_convolutions(graph: onnx.GraphProto) -> None:
    """Only these: normalisation divides by numbers too small for FP16."""
    weights = {tensor.name: tensor for tensor in graph.initializer}
    nodes = []
    for number, node in enumerate(graph.node):
        if node.op_type != "Conv":
            nodes.append(node)
            continue
        inputs = [f"half{number}_{i}" for i in range(len(node.input))]
        for name, half in zip(node.input[1:], inputs[1:]):
            values = numpy_helper.to_array(weights[name]).astype(np.float16)
            graph.initializer.append(numpy_helper.from_array(values, half))
        before = helper.make_node("Cast", node.input[:1], inputs[:1], to=TensorProto.FLOAT16)
        after = helper.make_node("Cast", [f"half{number}"], node.output, to=TensorProto.FLOAT)
        node.input[:], node.output[:] = inputs, after.input
        nodes += [before, node, after]
    used = {name for node in nodes for name in node.input}
    kept = [tensor for tensor in graph.initializer if tensor.name in used]
    graph.CopyFrom(helper.make_graph(nodes, graph.name, graph.input, graph.output, kept))
