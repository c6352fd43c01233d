import onnx
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.inference.choice import open_backend
from breathcam.inference.model import ModelOutput, load_model, parse_model
from breathcam.inference.proof import trial_inputs
from tests.helpers import SAMPLES, assert_refused, breathcam

SAMPLE = SAMPLES / "model-2.onnx"
DATA = SAMPLE.read_bytes()


def test_a_model_of_release_0_3_0_answers():
    model = load_model(SAMPLE)
    answer = ModelOutput(*open_backend(model, "onnxruntime").run(trial_inputs(model.card)))
    assert model.card.format == 2 and answer.rate == pytest.approx(20)


def test_an_older_model_gets_one_line():
    done = breathcam("run", "sim:", "--model", SAMPLES / "model-1.onnx")
    assert_refused(done, "remake it with breathcam-export")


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
