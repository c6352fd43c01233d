import json
import os
import re
import signal
import subprocess
import sys
import wave
from itertools import groupby

import numpy as np
import pytest

from breathcam import Frame
from breathcam.inference.model import load_model
from tests.helpers import Pty, assert_refused, breathcam, rows, sim_frames, wait_until, write_video

FIELDS = """schema device run seq time t zone status rr rr_low rr_high rr_breath since_breath
pattern reason since_rate alarm standby scene_changed breathers margin"""


def test_a_clip_gives_one_reading_a_second_with_the_right_rate(clip):
    done = breathcam("run", clip, "--device-id", "ward-3")
    readings = rows(done.stdout)
    assert done.returncode == 0
    assert list(readings[0]) == FIELDS.split()
    assert [(r["t"], r["seq"]) for r in readings] == [(t + 1, t) for t in range(30)]
    assert (readings[0]["status"], readings[0]["rr"]) == ("warming_up", None)
    assert (readings[-1]["device"], readings[-1]["status"]) == ("ward-3", "ok")
    assert readings[-1]["rr_low"] < readings[-1]["rr"] < readings[-1]["rr_high"]
    assert readings[-1]["rr"] == pytest.approx(18, abs=0.7)


def test_the_demo_shows_a_pause_and_ends_with_what_to_try():
    done = breathcam("demo", "--speed", "inf")
    spells = [status for status, _ in groupby(reading["status"] for reading in rows(done.stdout))]
    assert [s for s in spells if s != "no_signal"] == ["warming_up", "ok", "no_breathing", "ok"]
    assert "breathcam run auto" in done.stderr.splitlines()[-1]


def test_models_lists_the_default():
    (model,) = [row for row in json.loads(breathcam("models", "--json").stdout) if row["default"]]
    assert model["name"] == "fused"
    assert os.path.getsize(model["path"]) < 1e6
    assert model["card"]["precision"] == "int8"


@pytest.fixture(scope="module")
def junk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("junk")
    (folder / "empty.mp4").touch()
    (folder / "text.mp4").write_text("not a video\n" * 99)
    for name in ("notes.txt", "notes.nfo"):
        (folder / name).write_text("not a video\n" * 999)
    with wave.open(str(folder / "audio.wav"), "w") as audio:
        audio.setparams((1, 2, 8000, 0, "NONE", ""))
        audio.writeframes(bytes(16000))
    (folder / "huge.y4m").write_bytes(b"YUV4MPEG2 W9000 H32 F25:1 Cmono\nFRAME\n" + bytes(288000))
    model = bytearray(load_model().data)
    (folder / "cut.onnx").write_bytes(model[:50_000])
    (folder / "newer.onnx").write_bytes(re.sub(rb'{"format":\d', b'{"format":9', model))
    model[len(model) // 2] ^= 1
    (folder / "flipped.onnx").write_bytes(model)
    (folder / "full.jsonl").symlink_to("/dev/full")
    os.mkfifo(folder / "pipe")
    return folder


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.mp4", "No such file"),
        ("empty.mp4", "is empty"),
        ("text.mp4", "not a video"),
        ("notes.txt", "read as an ECG"),
        ("notes.nfo", "no video"),
        (".", "is a folder with no TIFF"),
        ("audio.wav", "audio alone"),
        ("huge.y4m", "over 8K"),
        ("sim: --zone a=0.6,0,0.6,1", "outside the picture"),
        ("sim: --zone a=nan,0,1,1", "outside the picture"),
        ("sim: --zone a=1,2", "four numbers"),
        ("sim: --zone a/b=0,0,1,1", "would break a topic"),
        ("sim: --device-id a#", "would break a topic"),
        ("sim: --model cut.onnx", "damaged"),
        ("sim: --model flipped.onnx", "damaged"),
        ("sim: --model newer.onnx", "upgrade breathcam"),
        ("sim: --model nothing", "no model"),
        ("sim: --out absent/a.csv", "cannot write"),
        ("sim: --out absent/a.png", "cannot write"),
        ("sim: --out a.xls", "unknown output"),
        ("sim: --out tgram://secret/1", "'tgram:***'"),
        ("sim: --out alert:secret://secret", "Apprise cannot use"),
        ("sim: --out history:?days=0", "days must be"),
        ("pipe", "it is a pipe"),
        ("sim: --out mqtt://u:secret@127.0.0.1", "u:***@"),
        ("sim: --speed inf --seconds 2 --out serial:absent", "cannot open"),
        ("sim: --people 4", "from 1 to 3"),
        ("sim: --no-rate-after=-1", "0 or more"),
        ("sim: --ignore 0,0,1,1", "all of zone main is ignored"),
        ("sim: --ignore 0,0,1", "four numbers"),
        ("sim: --fps 0", "fps must be"),
        ("sim: --sensor sonar", "thermal, depth"),
        ("sim: --speed 0", "above 0"),
        ("sim: --backend tensorrt", "cannot load tensorrt"),
        ("sim:rgb?rat=3", "did you mean 'rate'"),
        ("sim:rgb?rate=300", "from 5 to 80"),
        ("kinect:", "pip install pyk4a"),
        ("picamera:", "apt install python3-picamera2"),
        ("lepten:", "neither a file nor a source"),
        ("sim: --frobnicate", "unrecognized"),
    ],
)
def test_bad_input_is_exit_2_and_one_line(junk, arguments, words):
    assert_refused(breathcam("run", *arguments.split(), cwd=junk), words)


def test_a_disk_that_fills_is_exit_2(junk, clip):
    done = breathcam("run", clip, "--out", junk / "full.jsonl")
    assert done.returncode == 2
    assert "No space left" in done.stderr.splitlines()[-1]


def test_a_short_clip_says_so(tmp_path):
    done = breathcam("run", write_video(tmp_path / "short.mp4", sim_frames("sim:", 4)))
    assert (done.returncode, len(rows(done.stdout))) == (0, 4)
    assert "too short to measure" in done.stderr


def test_a_closed_pipe_ends_it_quietly(start):
    process = start("run", "sim:", "--speed", 50, stdout=subprocess.PIPE)
    process.stdout.readline()
    process.stdout.close()
    assert process.wait() == 0
    assert len(process.stderr.readlines()) == 1  # the choice of back end


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_and_the_plot_is_written(start, tmp_path, number):
    process = start(
        "run", "sim:", "--out", "-", "--out", tmp_path / "a.png", stdout=subprocess.PIPE
    )
    process.stdout.readline()
    process.send_signal(number)
    assert process.wait() == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminal_gets_the_live_view(start):
    terminal = Pty()
    environment = os.environ | {"TERM": "xterm", "LANG": "C.UTF-8"}
    process = start("demo", "--speed", 8, "--seconds", 20, stdout=terminal.slave, env=environment)
    wait_until(lambda: terminal.read() is None or process.poll() is not None)
    screen = terminal.read().decode()
    assert (
        "breaths/min" in screen and "Starting: a rate needs" in screen and "true rate 2" in screen
    )
    assert sum("\u2800" < char <= "\u28ff" for char in screen) > 100


def test_vga_video_stays_lean(tmp_path):
    frames = (
        Frame(np.kron(f.image, np.ones((4, 4), np.uint8)), f.t) for f in sim_frames("sim:", 25)
    )
    path = write_video(tmp_path / "vga.mp4", frames, crf=23)
    script = f"""
import sys
from breathcam.cli import main
main(["run", {str(path)!r}, "--out", {str(tmp_path / "a.jsonl")!r}])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], *sys.modules)"""
    peak_kb, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert int(peak_kb) * 1024 < 150e6
    assert not {"torch", "scipy", "onnx", "matplotlib", "rich", "paho"} & set(modules)
