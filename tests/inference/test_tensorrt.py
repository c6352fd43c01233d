import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import onnx
import pytest

from breathcam import InputError, Monitor
from breathcam.inference.backend import open_backend
from breathcam.inference.engines import trial_inputs
from breathcam.inference.model import load_model
from breathcam.monitor.hosted import HostedMonitor
from breathcam.service.doctor import examine
from breathcam_export.engine import build
from breathcam_export.tensorrt_rules import check_graph
from tests.fakes.gpu import Cuda, TensorRT
from tests.helpers import sim_frames, watch


@pytest.fixture
def fit(monkeypatch):
    fitted = []

    def fit(version, gpu="Orin"):
        fitted.append(TensorRT(version, Cuda(gpu)))
        monkeypatch.setitem(sys.modules, "tensorrt", fitted[-1])
        monkeypatch.setitem(sys.modules, "pycuda.driver", fitted[-1].cuda)
        return fitted[-1]

    yield fit
    assert not any(trt.cuda.pushed or trt.cuda.memory for trt in fitted)


@pytest.fixture(params=["8.5.2.2", "10.3.0", "11.4.0"])
def trt(request, fit):
    return fit(request.param)


def reopen():
    with closing(open_backend(load_model())) as backend:
        return backend.name


def test_readings_equal_onnxruntimes_from_buffers_made_once(trt):
    frames, zones = sim_frames("sim:rgb?people=2", 20), {"a": "0,0,.5,1", "b": "0.5,0,.5,1"}
    found, wanted = (
        watch(frames, zones=zones, backend=name) for name in ("tensorrt", "onnxruntime")
    )
    assert [r.rr for r in found] == [r.rr for r in wanted]
    assert found[-1].rr
    assert (len(trt.cuda.streams), len(trt.cuda.pinned)) == (1, 11)


@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_each_precision_is_built_once_and_then_used(trt, tmp_path, precision):
    path = build(None, precision, None, tmp_path / "model.onnx").split()[-1]
    assert load_model(path).card.precision == precision
    assert watch(sim_frames("sim:", 20), model=path, backend="tensorrt")[-1].rr == pytest.approx(
        15, abs=1
    )
    (config,) = trt.builds
    assert config.flags == ({precision.upper()} - {"FP32"} if trt.major == 8 else set())


def test_a_cut_engine_is_rebuilt_with_the_timing_cache(trt, tmp_path):
    assert (reopen(), reopen(), len(trt.builds)) == ("tensorrt", "tensorrt", 1)
    (engine,) = tmp_path.rglob("*.engine")
    engine.write_bytes(engine.read_bytes()[:-9])
    assert reopen() == "tensorrt"
    assert [config.timings for config in trt.builds] == [b"", trt.tag]


def test_another_version_or_gpu_gets_its_own_engine(fit, tmp_path):
    for machine in [("10.3.0", "Orin"), ("10.13.0", "Orin"), ("10.13.0", "Thor")]:
        trt = fit(*machine)
        assert (reopen(), len(trt.builds)) == ("tensorrt", 1)
    assert len(list(tmp_path.rglob("*.engine"))) == 3


def test_a_stale_engine_that_will_not_load_is_rebuilt(fit, tmp_path):
    fit("10.3.0")
    reopen()
    (stale,) = tmp_path.rglob("*.engine")
    trt = fit("10.13.0")
    reopen()
    for path in set(tmp_path.rglob("*.engine")) - {stale}:
        path.write_bytes(stale.read_bytes())
    assert (reopen(), len(trt.builds)) == ("tensorrt", 2)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("parse", "parse"), ("build", "build"), (0.05, "differs"), (np.nan, "differs")],
)
def test_auto_falls_back_and_says_so_but_a_named_back_end_fails(
    trt, tmp_path, caplog, fault, words
):
    setattr(trt, "fails" if isinstance(fault, str) else "error", fault)
    health = HostedMonitor().describe()
    assert health["backend"] == "onnxruntime"
    assert words in health["backend_note"] and words in caplog.text
    assert not list(tmp_path.rglob("*.engine"))
    with pytest.raises(InputError, match=words):
        Monitor(backend="tensorrt")


def test_it_runs_from_another_thread(trt):
    with closing(open_backend(load_model(), "tensorrt")) as backend, ThreadPoolExecutor(1) as pool:
        there = pool.submit(backend.run, trial_inputs(load_model().card)).result()
        assert np.array_equal(there[2], backend.run(trial_inputs(load_model().card))[2])


def test_systemd_is_told_to_wait_for_a_build(fit, tmp_path, monkeypatch):
    fit("10.3.0")
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(5)
        reopen()
        assert systemd.recv(999).startswith(b"EXTEND_TIMEOUT_USEC=")


def test_tensorrt_before_8_5_is_named(fit):
    fit("8.2.1")
    with pytest.raises(InputError, match="older than 8"):
        Monitor(backend="tensorrt")


@pytest.mark.parametrize("error", [0, 0.2])
def test_doctor_proves_the_engine(fit, error):
    fit("10.3.0").error = error
    (check,) = [check for check in examine(None, {"source": ["sim:"]}) if check.name == "backend"]
    assert check.ok == (not error)
    assert ("differs" if error else "tensorrt reads") in check.detail


@pytest.mark.parametrize("name", ["deeprespnet", "cliffphys", "slowfast", "attmrnet-ecg"])
def test_the_papers_models_are_built_and_proved_too(trt, name):
    check_graph(onnx.load(load_model(name).path))
    with HostedMonitor(model=name, backend="tensorrt") as monitor:
        assert monitor.describe()["backend"] == "tensorrt"
