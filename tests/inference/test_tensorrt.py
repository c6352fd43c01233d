import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from breathcam import InputError, Monitor
from breathcam.inference.choice import open_backend
from breathcam.inference.model import load_model
from breathcam.inference.proof import trial_inputs
from breathcam.service.config.settings import Config
from breathcam.service.run import run
from breathcam.tools.doctor import examine
from breathcam.tools.install import install, service_state_dir
from breathcam_export.deploy.engine import build
from tests.fakes.gpu import Cuda, TensorRT
from tests.helpers import sim_frames, wait_until, watch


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


def settled():
    with closing(open_backend(load_model())) as backend:
        backend.settle()
        return backend


def reopen():
    return settled().name


def scaled(factor):
    return lambda name, values: values * factor


def half_upside_down(name, values):
    return values * np.repeat([1, -1], 64) if name == "waveform" else values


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
    [
        ("parse", "parse"),
        ("build", "build"),
        ("raise", "nullptr"),
        (scaled(1.05), "differs"),
        (scaled(np.nan), "differs"),
        (half_upside_down, "waveform differs"),
    ],
)
def test_auto_falls_back_and_says_so_but_a_named_back_end_fails(
    fit, tmp_path, caplog, fault, words
):
    setattr(fit("10.3.0"), "fails" if isinstance(fault, str) else "spoil", fault)
    backend = settled()
    assert backend.name == "onnxruntime"
    assert words in backend.note and words in caplog.text
    assert not list(tmp_path.rglob("*.engine"))
    with pytest.raises(InputError, match=words):
        Monitor(backend="tensorrt")


def test_a_failure_is_remembered_until_tensorrt_is_asked_for(fit):
    trt = fit("10.3.0")
    trt.fails = "build"
    reopen()
    trt.fails, attempts = None, trt.attempts
    assert "doctor --backend tensorrt" in settled().note
    assert trt.attempts == attempts
    Monitor(backend="tensorrt").close()
    assert reopen() == "tensorrt"


def test_readings_come_while_the_engine_is_built_and_after_it_has_died(fit):
    trt, frames = fit("10.3.0"), iter(sim_frames("sim:", 200))
    trt.may_build.clear()

    def rate_after(seconds):
        return [r for frame in islice(frames, 10 * seconds) for r in monitor.push(frame)][-1].rr

    with closing(open_backend(load_model())) as backend:
        monitor = Monitor(backend=backend)
        assert (bool(rate_after(20)), backend.name) == (True, "onnxruntime")
        trt.may_build.set()
        wait_until(lambda: "engine" not in [thread.name for thread in threading.enumerate()])
        assert (bool(rate_after(3)), backend.name) == (True, "tensorrt")
        trt.fails = "run"
        assert (bool(rate_after(3)), backend.name) == (True, "onnxruntime")


def test_an_int8_graph_that_will_not_build_runs_in_float_and_says_so(trt):
    trt.fails = "int8"
    assert [(b.name, "in float" in b.note) for b in (settled(), settled())] == [("tensorrt", 1)] * 2
    assert [config.flags for config in trt.builds] == [set()]


def test_a_missing_pycuda_is_not_a_missing_tensorrt(fit, monkeypatch):
    assert settled().note == "TensorRT is not installed"
    fit("10.3.0")
    monkeypatch.delitem(sys.modules, "pycuda.driver")
    assert "pip install pycuda" in settled().note


def test_root_builds_where_the_service_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert service_state_dir(tmp_path) is None
    list(install(tmp_path))
    assert service_state_dir(tmp_path) == tmp_path / "var/lib/breathcam"


def test_it_runs_from_another_thread(trt):
    with closing(open_backend(load_model(), "tensorrt")) as backend, ThreadPoolExecutor(1) as pool:
        there = pool.submit(backend.run, trial_inputs(load_model().card)).result()
        assert np.array_equal(there[2], backend.run(trial_inputs(load_model().card))[2])


def test_systemd_is_told_to_wait_for_a_build(fit, tmp_path, monkeypatch):
    fit("10.3.0")
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        run(lambda: (Config(source=("sim:",), backend="tensorrt", seconds=1, speed=np.inf), None))
        assert systemd.recv(999).startswith(b"EXTEND_TIMEOUT_USEC=")


def test_tensorrt_before_8_5_is_named(fit):
    fit("8.2.1")
    with pytest.raises(InputError, match="older than 8"):
        Monitor(backend="tensorrt")


@pytest.mark.parametrize("error", [0, 0.2])
def test_doctor_proves_the_engine(fit, error):
    fit("10.3.0").spoil = scaled(1 + error)
    (check,) = [check for check in examine(None, {"source": ["sim:"]}) if check.name == "backend"]
    assert check.ok == (not error)
    assert ("differs" if error else "tensorrt reads") in check.detail


@pytest.mark.parametrize("name", ["deeprespnet", "cliffphys", "slowfast", "attmrnet-ecg"])
def test_the_papers_models_are_proved_too(fit, name):
    fit("10.3.0")
    with closing(open_backend(load_model(name), "tensorrt")) as backend:
        assert backend.name == "tensorrt"
