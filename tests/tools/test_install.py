import json
import os
import re
import socket
import subprocess
import sys

import pytest

from breathcam.simulator.thermal import FRAME_S
from breathcam.tools import install
from breathcam_benchmarks.mosquitto import free_port
from tests.helpers import PATIENCE_S, assert_refused, breathcam, need

UNIT = "etc/systemd/system/breathcam.service"


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        name = f"breathcam-test-{os.getpid()}"
        channel.bind(f"\0{name}")
        channel.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        yield channel


def test_an_absent_sensor_and_broker_still_feed_the_watchdog(systemd, start, tmp_path):
    outputs = "--out", f"mqtt://127.0.0.1:{free_port()}", "--out", "-"
    process = start("run", "/dev/video999", *outputs, stdout=subprocess.PIPE)
    assert [systemd.recv(99) for _ in range(7)] == [b"READY=1"] + [b"WATCHDOG=1"] * 6
    process.terminate()
    assert process.wait() == 0
    assert json.loads(process.stdout.readlines()[-1])["status"] == "sensor_fault"
    assert process.stderr.read().count("reopening") == 1


def test_a_hung_forward_pass_starves_the_watchdog(systemd):
    script = """
import time
from breathcam.cli import main
from breathcam.inference.onnxruntime import OnnxRuntime
run = OnnxRuntime.run
def hang(self, inputs):  # in the model's first pass, and not the tracker's
    return print(flush=True) or time.sleep(99) if "series" in inputs else run(self, inputs)
OnnxRuntime.run = hang
main(["run", "sim:", "--speed", "10", "--out", "serial:absent"])"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        systemd.setblocking(False)  # all that it will ever send has come
        messages = []
        with pytest.raises(BlockingIOError):
            messages.extend(systemd.recv(99) for _ in range(12))
        process.kill()
    assert b"WATCHDOG=1" in messages


def snapshot(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*") if not path.is_dir()}


def test_install_is_idempotent_keeps_the_config_and_can_be_undone(tmp_path):
    config = tmp_path / "etc/breathcam/breathcam.toml"
    config.parent.mkdir(parents=True)
    config.write_text("mine")
    (tmp_path / "etc/group").write_text("video:x:44:\nspi:x:999:\n")
    assert (
        breathcam("install", "--root", tmp_path, "--python", "/opt/100% mine/python").returncode
        == 0
    )
    first = snapshot(tmp_path)
    breathcam("install", "--root", tmp_path, "--python", "/opt/100% mine/python")
    assert snapshot(tmp_path) == first

    unit = (tmp_path / UNIT).read_text()
    assert 'ExecStart="/opt/100%% mine/python" ' in unit and "Groups=video spi\n" in unit
    link = tmp_path / "etc/systemd/system/multi-user.target.wants/breathcam.service"
    assert os.readlink(link) == f"/{UNIT}"
    assert (config.parent / "mqtt-password").stat().st_mode & 0o777 == 0o600
    breathcam("install", "--root", tmp_path, "--uninstall")
    assert not [path for path in snapshot(tmp_path) if path.suffix in (".service", ".rules")]
    assert config.read_text() == "mine"


def test_a_jetsons_unit_reaches_the_argus_socket_by_its_folder(tmp_path):
    breathcam("install", "--root", tmp_path)
    assert "host-tmp" not in (tmp_path / UNIT).read_text()
    (tmp_path / "usr/sbin").mkdir(parents=True)
    (tmp_path / "usr/sbin/nvargus-daemon").touch()
    breathcam("install", "--root", tmp_path)
    assert "\nBindReadOnlyPaths=/tmp:/run/host-tmp\n" in (tmp_path / UNIT).read_text()


@pytest.mark.parametrize("running", [True, False])
def test_udev_is_told_of_the_rules_unless_this_is_a_chroot(tmp_path, monkeypatch, running):
    (tmp_path / "udevadm").write_text(f'#!/bin/sh\necho "$1" >> {tmp_path}/told')
    (tmp_path / "udevadm").chmod(0o755)
    (tmp_path / "told").touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(install, "UDEV_SOCKET", tmp_path / ("told" if running else "absent"))
    list(install.reload_rules())
    assert (tmp_path / "told").read_text().split() == ["control", "trigger"] * running


def test_install_follows_no_link_out_of_the_image(tmp_path):
    for name in ("image", "host"):
        (tmp_path / name).mkdir()
    (tmp_path / "image/etc").symlink_to(tmp_path / "host")
    assert_refused(breathcam("install", "--root", tmp_path / "image"), "leads out")
    assert not list((tmp_path / "host").iterdir())


def test_the_unit_is_valid_and_hardened_with_its_devices_reachable(tmp_path):
    (tmp_path / "usr/sbin").mkdir(parents=True)
    (tmp_path / "usr/sbin/nvargus-daemon").touch()
    breathcam("install", "--root", tmp_path)

    def analyse(*arguments):
        line = [need("systemd-analyze"), *arguments, tmp_path / UNIT]
        return subprocess.run(line, capture_output=True, text=True)

    verified = analyse("verify")
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    exposure = re.search(
        r"exposure level for \S+ (\d+\.\d)", analyse("security", "--offline=true").stdout
    )
    assert float(exposure[1]) <= 3.0
    hiding = r"^(PrivateDevices|DeviceAllow|DevicePolicy|ProtectClock|PrivateUsers)="
    assert not re.search(hiding, (tmp_path / UNIT).read_text(), re.MULTILINE)


def test_doctor_passes_a_sound_unit(broker):
    done = breathcam("doctor", "sim:thermal", "--out", broker.start().url)
    assert done.returncode == 0
    fps = re.search(r"thermal 80x60 at (\S+) fps", done.stdout)[1]
    assert float(fps) == pytest.approx(1 / FRAME_S, abs=0.08)


def test_doctor_names_each_failure(tmp_path):
    outputs = "--out", f"mqtt://127.0.0.1:{free_port()}", "--out", f"serial:{tmp_path}/absent"
    done = breathcam("doctor", "/dev/video999", *outputs, "--json")
    report = json.loads(done.stdout)
    failed = [check["name"].split(":")[0] for check in report["checks"] if not check["ok"]]
    assert (done.returncode, report["ok"]) == (1, False)
    assert failed == ["sensor /dev/video999", "output mqtt", "output serial"]


def test_an_upgrade_leaves_a_disabled_service_disabled(tmp_path):
    list(install.install(tmp_path))
    (tmp_path / install.ENABLED).unlink()
    list(install.install(tmp_path))
    assert not (tmp_path / install.ENABLED).is_symlink()
