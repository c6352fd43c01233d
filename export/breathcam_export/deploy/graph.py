"""A trained model as one ONNX graph."""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from torch import nn

from breathcam.features.cells.shortlist import SHORTLIST, TRAITS, ModelInput
from breathcam.features.series import SECONDS, STEPS
from breathcam.inference.model import ModelOutput
from breathcam.inference.onnxruntime import open_session
from breathcam_export.deploy.tensorrt_rules import check_graph

Shapes = dict[str, list[int]]  # after the axis of zones

OPSET = 13  # the first with per-channel Q/DQ


def cell_shapes() -> Shapes:
    shapes = [SHORTLIST, STEPS], [SHORTLIST, SECONDS], [SHORTLIST, TRAITS], [2, STEPS]
    return dict(zip(ModelInput._fields, shapes))


def to_onnx(model: nn.Module, shapes: Shapes | None = None) -> onnx.ModelProto:
    """Only a fused model knows its own shapes."""
    shapes = shapes or cell_shapes()
    names = [*shapes, *ModelOutput._fields]
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter writes opset 18, which TensorRT 8 cannot parse.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            model.eval(),
            tuple(torch.rand(2, *shape) for shape in shapes.values()),
            buffer,  # type: ignore[arg-type]
            input_names=tuple(shapes),
            output_names=ModelOutput._fields,
            dynamic_axes={name: {0: "zones"} for name in names},
            opset_version=OPSET,
            dynamo=False,
        )
    graph = _tidy(_fold(buffer.getvalue()), shapes)
    check_graph(graph)
    return graph


def shapes_of(graph: onnx.ModelProto) -> Shapes:
    return {
        value.name: [axis.dim_value for axis in value.type.tensor_type.shape.dim[1:]]
        for value in graph.graph.input
    }


def _fold(graph: bytes) -> onnx.ModelProto:
    """Fold constants and batch norms, using standard operators only."""
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
        options.optimized_model_filepath = str(Path(folder) / "folded.onnx")
        options.log_severity_level = 3
        onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        return onnx.load(options.optimized_model_filepath)


def _tidy(model: onnx.ModelProto, shapes: Shapes) -> onnx.ModelProto:
    """Keep one copy of each constant, shorten names, and state the outputs' shapes."""
    del model.opset_import[:]
    model.opset_import.append(onnx.helper.make_opsetid("", OPSET))
    graph = model.graph
    del graph.value_info[:]
    names = {name: name for name in ("", *shapes, *ModelOutput._fields)}
    constants: dict[bytes, onnx.TensorProto] = {}
    for tensor in graph.initializer:
        values = onnx.numpy_helper.to_array(tensor)
        key = f"{values.dtype}{values.shape}".encode() + values.tobytes()
        constants.setdefault(key, onnx.numpy_helper.from_array(values, f"c{len(constants)}"))
        names[tensor.name] = constants[key].name
    del graph.initializer[:]
    graph.initializer.extend(constants.values())
    for number, node in enumerate(graph.node):
        node.name = node.name.strip("/") if node.op_type == "Conv" else f"n{number}"
        for ends in (node.input, node.output):
            ends[:] = [names.setdefault(name, f"t{len(names)}") for name in ends]

    # The exporter leaves some axes unnamed, and TensorRT's buffers are sized from these.
    inputs = {name: np.ones((1, *shape), np.float32) for name, shape in shapes.items()}
    for output, values in zip(
        graph.output, open_session(model.SerializeToString()).run(None, inputs)
    ):
        shape = ["zones", *values.shape[1:]]
        output.CopyFrom(
            onnx.helper.make_tensor_value_info(output.name, onnx.TensorProto.FLOAT, shape)
        )
    return model
