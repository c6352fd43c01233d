"""Engines that really run. These skip without pycuda, and so in CI, which has no GPU."""

import sys

import pytest

from breathcam import readings
from breathcam.inference.choice import open_backend
from breathcam.inference.model import load_model, shipped
from breathcam_export.deploy.engine import convert

pytest.importorskip("pycuda.driver")
pytestmark = pytest.mark.filterwarnings("ignore:.*Timing cache")


@pytest.fixture(autouse=True)
def tensorrt(monkeypatch):
    """A Jetson's own, or else the edition for RTX."""
    try:
        import tensorrt  # noqa: F401
    except ImportError:
        monkeypatch.setitem(sys.modules, "tensorrt", pytest.importorskip("tensorrt_rtx"))


@pytest.mark.parametrize("name", [*shipped(), "fp16"])
def test_an_engine_agrees_with_onnxruntime(name, tmp_path):
    model = convert(load_model(), name, tmp_path / "a.onnx") if name == "fp16" else load_model(name)
    backend = open_backend(model, "tensorrt", tmp_path)
    backend.close()
    assert backend.note == "its engine agrees with onnxruntime"


def test_a_run_gives_the_same_readings_on_either_back_end(tmp_path):
    backend = open_backend(load_model(), "tensorrt", tmp_path)
    ours, theirs = (
        list(readings("sim:?pause_at=40", seconds=80, speed=float("inf"), backend=one))
        for one in (backend, "onnxruntime")
    )
    assert [r.status for r in ours] == [r.status for r in theirs]
    assert {"ok", "no_breathing"} <= {r.status for r in ours}
    assert [r.rr for r in ours] == pytest.approx([r.rr for r in theirs], abs=0.201)
