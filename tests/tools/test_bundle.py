import json
import os
import shutil
import zipfile

from breathcam.service import commands
from tests.helpers import SAMPLES, breathcam, wait_until

CONFIG = """
# the router's password is hunter0
source = "sim:depth"
state_dir = "."
device_id = "cot"
out = ["trace:", "mqtt://me:hunter1@127.0.0.1:1", "alert:json://127.0.0.1:1/hunter2"]
"""


def test_a_bundle_has_what_a_report_needs_and_no_secret(tmp_path, start):
    (tmp_path / "unit.toml").write_text(CONFIG)
    (tmp_path / "traces").mkdir()
    shutil.copy(SAMPLES / "trace-1.trace", tmp_path / "traces/night.trace")
    journal = tmp_path / "journalctl"
    journal.write_text("#!/bin/sh\necho lost rtsp://me:hunter3@127.0.0.1/hunter4 at night")
    journal.chmod(0o755)
    start("run", "--unattended", "--config", tmp_path / "unit.toml")
    wait_until(lambda: commands.health([tmp_path]))

    flags = "--config", tmp_path / "unit.toml", "--bundle", tmp_path / "report.zip"
    done = breathcam("doctor", *flags, env=os.environ | {"PATH": str(tmp_path)})
    assert "ok   output trace:" in done.stdout
    with zipfile.ZipFile(tmp_path / "report.zip") as bundle:
        parts = {name: bundle.read(name) for name in bundle.namelist()}
    assert parts["traces/night.trace"] == (SAMPLES / "trace-1.trace").read_bytes()
    assert json.loads(parts["health.json"])["cot"]["model"] == "fused.onnx"
    assert json.loads(parts["settings.json"])[0]["apnea_after"] == 15
    assert b"at night" in parts["journal.txt"]
    assert not [name for name, data in parts.items() if b"hunter" in data]


def test_one_is_made_even_of_a_broken_config(tmp_path):
    (tmp_path / "unit.toml").write_text("age = 3 years")
    done = breathcam("doctor", "--config", tmp_path / "unit.toml", "--bundle", tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as bundle:
        assert done.returncode == 1 and b"unit.toml" in bundle.read("doctor.json")
