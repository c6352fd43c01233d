import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.inference.model import parse_model
from tests.helpers import SAMPLES, sim_frames, watch

SAMPLE = SAMPLES / "model-1.onnx"
DATA = SAMPLE.read_bytes()


def test_format_1_runs():
    assert watch(sim_frames("sim:", 15), model=SAMPLE)[-1].rr == 20


@given(st.integers(0, len(DATA) - 1), st.integers(0, 7))
def test_any_flipped_bit_or_cut_is_refused(at, bit):
    for data in (DATA[:at] + bytes([DATA[at] ^ 1 << bit]) + DATA[at + 1 :], DATA[:at]):
        with pytest.raises(InputError):
            parse_model(SAMPLE, data)
