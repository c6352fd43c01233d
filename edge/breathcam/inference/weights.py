"""Turns a graph's stored int8 weights into the floats that TensorRT needs.

A weight W is stored as W.int8 and W.scale. A layer that runs in INT8 reads it through a
DequantizeLinear; any other through a Cast and a Mul, which onnxruntime folds as it loads.
"""

import sys
from types import ModuleType

import numpy as np

from breathcam.errors import require

STORED, SCALE = ".int8", ".scale"
QUANTISERS = ("QuantizeLinear", "DequantizeLinear")


def expand(data: bytes) -> bytes:
    """Float weights, with a Q/DQ pair on those of the layers that run in INT8."""
    onnx = _onnx()
    model, arrays = onnx.load_from_string(data), onnx.numpy_helper
    graph = model.graph
    tensors = {tensor.name: tensor for tensor in graph.initializer}
    stored = {name: name.removesuffix(STORED) for name in tensors if name.endswith(STORED)}
    for name, weight in stored.items():
        values, steps = map(arrays.to_array, (tensors.pop(name), tensors[weight + SCALE]))
        if steps.ndim == 1:  # a convolution's output channels come first
            steps = steps.reshape(-1, *[1] * (values.ndim - 1))
        tensors[weight] = arrays.from_array((values * steps).astype(np.float32), weight)
    nodes, needless = [], set()
    for node in graph.node:
        first, *others = node.input or [""]
        if first in stored and node.op_type in QUANTISERS:
            quantise = onnx.helper.make_node(
                QUANTISERS[0], [stored[first], *others], [first], first
            )
            quantise.attribute.extend(node.attribute)
            nodes += [quantise, node]
        elif first in stored or first in needless:  # the Cast, and then the Mul
            needless |= {*others} or {*node.output}
        else:
            nodes.append(node)
    kept = [tensor for name, tensor in tensors.items() if name not in needless]
    graph.CopyFrom(onnx.helper.make_graph(nodes, graph.name, graph.input, graph.output, kept))
    return model.SerializeToString()


def unquantise(data: bytes) -> bytes:
    """A graph that runs wholly in float: each Q and DQ becomes an Identity."""
    model = _onnx().load_from_string(expand(data))
    for node in (node for node in model.graph.node if node.op_type in QUANTISERS):
        node.op_type = "Identity"
        del node.input[1:], node.attribute[:]
    return model.SerializeToString()


def _onnx() -> ModuleType:
    return require("onnx", f"{sys.executable} -m pip install onnx")
