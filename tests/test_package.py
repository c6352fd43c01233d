import os
import platform
import shutil
import subprocess
import sys
import zipfile

import numpy as np

import breathcam
from tests.helpers import REPOSITORY, assert_refused, rows, sim_frames
from tests.helpers import breathcam as run


def test_the_public_names_all_exist():
    assert [getattr(breathcam, name).__name__ for name in breathcam.__all__] == breathcam.__all__


def test_readings_takes_a_path_and_the_monitors_options(clip):
    *_, last = breathcam.readings(clip, zones={"bed": (0.1, 0.1, 0.8, 0.9)}, seconds=25)
    assert (last.zone, last.t, last.status) == ("bed", 25, "ok")


def test_onnxruntime_keeps_no_telemetry(tmp_path, clip):
    line = [sys.executable, "-m", "breathcam", "run", clip, "--seconds", "10"]
    subprocess.run(line, env={"HOME": str(tmp_path)}, check=True, capture_output=True)
    assert not list(tmp_path.rglob("*"))


def test_the_wheel_carries_its_data_and_runs_outside_the_checkout(wheel, tmp_path, clip):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = set(archive.namelist())
    files = ["models/fused.onnx", "systemd/breathcam.service", "web/page.html"]
    files.append(f"features/kernel.{platform.machine()}.so")
    assert {f"breathcam/{name}" for name in files} <= names
    assert {f"breathcam_export/training/{name}.pt" for name in ("teacher", "student")} <= names

    def installed(*arguments):
        line = [sys.executable, "-m", "breathcam", *arguments]
        return subprocess.check_output(line, cwd=tmp_path / "site", text=True)

    assert str(tmp_path / "site") in installed("models")
    assert rows(installed("run", clip))[-1]["status"] == "ok"


def test_the_wheel_builds_where_there_is_no_compiler(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "dist", "runs", "*.so", "*.pt", "tests")
    source = shutil.copytree(REPOSITORY, tmp_path / "source", ignore=ignored)
    line = [sys.executable, "-m", "build", "--wheel", "-o", tmp_path, source]
    subprocess.run(line, env=os.environ | {"CC": "/absent/cc"}, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert "breathcam/features/kernel.py" in names and not any(n.endswith(".so") for n in names)


def test_a_thermal_unit_on_mqtt_loads_no_page_tool_paper_simulator_or_codec(tmp_path):
    frames = sim_frames("sim:thermal", 12)
    arrays = {"frames": [f.image for f in frames], "t": [f.t for f in frames], "sensor": "thermal"}
    np.savez(tmp_path / "a.npz", **arrays)
    code = "import sys, breathcam.cli as c; assert not c.main(sys.argv[1:]); print(*sys.modules)"
    line = [
        sys.executable,
        "-c",
        code,
        "run",
        tmp_path / "a.npz",
        "--unattended",
        "--seconds",
        "11",
    ]
    loaded = subprocess.check_output([*line, "--out", "mqtt://127.0.0.1:1"], text=True).split()
    unwanted = [f"breathcam.{name}" for name in ("web", "tools", "papers", "simulator")]
    assert "breathcam.outputs.mqtt" in loaded
    assert not {*unwanted, "av", "tornado", "jinja2", "onnx"} & set(loaded)


def test_a_thermal_unit_and_doctor_run_without_pyav_and_a_video_says_what_it_needs(clip, tmp_path):
    (tmp_path / "av.py").write_text("raise ModuleNotFoundError('No module named av', name='av')")
    env, outputs = os.environ | {"PYTHONPATH": str(tmp_path)}, ("--out", "history:", "--out", "-")
    assert rows(run("run", "sim:thermal", "--seconds", 2, *outputs, env=env).stdout)
    assert run("doctor", "sim:thermal", *outputs, env=env).returncode == 0
    assert "PyAV" not in run("doctor", "lepton:", "auto", env=env).stdout
    for job in (("run", clip), ("record", "sim:thermal", tmp_path / "a.mkv")):
        assert_refused(run(*job, env=env), "PyAV")
