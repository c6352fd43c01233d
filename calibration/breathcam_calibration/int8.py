"""INT8 ranges: how large each convolution's input and output get on some data."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np
import onnx
from onnxruntime import InferenceSession

from breathcam.errors import InputError
from breathcam.features.front_ends import as_batch, load_front_end
from breathcam.features.series import STEP_HZ, STEPS, gather
from breathcam.frame import Array
from breathcam.inference.onnxruntime import open_session
from breathcam.inference.weights import expand
from breathcam.text.files import read_text, write_bytes
from breathcam_calibration.truth import pictures_of, read_signals

FORMAT = 1
QUANTILE = 0.9999  # a few clipped outliers cost less than coarser steps for all the rest
QUANTISERS = ("QuantizeLinear", "DequantizeLinear")


class Ranges(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    windows: int
    limits: dict[str, float]


def convolutions(graph: onnx.ModelProto) -> list[onnx.NodeProto]:
    return [node for node in graph.graph.node if node.op_type == "Conv"]


def inputs_of(recordings: Iterable[Path], front_end: str) -> Iterator[dict[str, Array]]:
    """The model's input at every few seconds of each recording."""
    for recording in recordings:
        series, places, seen = read_signals(pictures_of(recording), front_end=front_end)
        front, everywhere = load_front_end(front_end), np.ones(len(places), bool)
        series, seen = np.pad(series, ((0, 0), (STEPS, 0))), np.pad(seen, (STEPS, 0))
        spans = [
            slice(i, i + STEPS) for i in range(20 * STEP_HZ, len(seen) - STEPS + 1, 4 * STEP_HZ)
        ]
        for start in range(0, len(spans), 32):
            batch = spans[start : start + 32]
            windows = [gather(series[:, at], places, seen[at]) for at in batch]
            yield as_batch([front.inputs(0, cells, everywhere) for cells in windows])


def open_probed(graph: onnx.ModelProto, names: Iterable[str]) -> InferenceSession:
    """A session that also gives these inner tensors."""
    probed = onnx.ModelProto()
    probed.CopyFrom(graph)
    probed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    return open_session(probed.SerializeToString())


def measure_ranges(graph: onnx.ModelProto, batches: Iterable[dict[str, Array]]) -> Ranges:
    names = sorted({name for n in convolutions(graph) for name in (n.input[0], n.output[0])})
    session = open_probed(graph, names)
    total, windows = np.zeros(len(names)), 0
    for batch in batches:
        tensors = session.run(names, batch)
        size = len(next(iter(batch.values())))
        total += [size * np.quantile(np.abs(tensor), QUANTILE) for tensor in tensors]
        windows += size
    if not windows:
        raise InputError("the recordings are too short to calibrate on; each needs 20 s or more")
    limits = np.maximum(total / windows, 1e-6)
    return Ranges(windows=windows, limits=dict(zip(names, limits.tolist())))


def without_quantisers(model: onnx.ModelProto) -> onnx.ModelProto:
    """A graph that runs in float, with the names of the one that this was made from."""
    plain = onnx.load_from_string(expand(model.SerializeToString()))
    graph = plain.graph
    source = {n.output[0]: n.input[0] for n in graph.node if n.op_type in QUANTISERS}
    for node in [node for node in graph.node if node.op_type in QUANTISERS]:
        graph.node.remove(node)
    for node in graph.node:
        node.input[:] = [source.get(source.get(name, ""), name) for name in node.input]
    used = {name for node in graph.node for name in node.input}
    for tensor in [tensor for tensor in graph.initializer if tensor.name not in used]:
        graph.initializer.remove(tensor)
    return plain


def save_ranges(path: Path, ranges: Ranges) -> None:
    write_bytes(path, msgspec.json.format(msgspec.json.encode(ranges), indent=1) + b"\n")


def load_ranges(path: Path) -> Ranges:
    try:
        ranges = msgspec.json.decode(read_text(path, 2**20), type=Ranges)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not from breathcam-calibrate int8: {error}") from error
    if ranges.format > FORMAT:
        raise InputError(f"{path} has a newer format; upgrade breathcam")
    if not all(limit > 0 for limit in ranges.limits.values()):
        raise InputError(f"{path} has a range that is not positive; calibrate again")
    return ranges
