import onnx
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.inference.model import load_model, parse_model
from tests.helpers import SAMPLES, sim_frames, watch

SAMPLE = SAMPLES / "model-1.onnx"
DATA = SAMPLE.read_bytes()


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_runs(version):
    model = load_model(SAMPLES / f"model-{version}.onnx")
    assert model.card.format == version
    assert watch(sim_frames("sim:", 15), model=model)[-1].rr == 20


@given(st.integers(0, len(DATA) - 1), st.integers(0, 7))
def test_any_flipped_bit_or_cut_is_refused(at, bit):
    for data in (DATA[:at] + bytes([DATA[at] ^ 1 << bit]) + DATA[at + 1 :], DATA[:at]):
        with pytest.raises(InputError):
            parse_model(SAMPLE, data)


def test_every_int8_layer_of_the_default_model_runs_an_integer_kernel(tmp_path):
    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath = str(tmp_path / "run.onnx")
    onnxruntime.InferenceSession(load_model().data, options)
    given, run = (onnx.load(path).graph.node for path in (load_model().path, tmp_path / "run.onnx"))
    rounded = {node.output[0] for node in given if node.op_type == "DequantizeLinear"}
    quantised = sum(node.op_type == "Conv" and node.input[1] in rounded for node in given)
    assert sum(node.op_type == "QLinearConv" for node in run) == quantised > 0
