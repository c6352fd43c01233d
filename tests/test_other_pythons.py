"""The wheel as users get it: with today's libraries on the newest Python, and with the oldest
libraries that setup.cfg allows on the oldest."""

import configparser
import re
import subprocess

import pytest

from tests.fakes import uvc
from tests.helpers import REPOSITORY, from_conda, missing, rows, sim_frames, wait_until


def oldest_libraries():
    settings = configparser.ConfigParser()
    settings.read(REPOSITORY / "setup.cfg")
    lowest = re.findall(r"([\w-]+)>=(\d+)(\.\d+)?", settings["options"]["install_requires"])
    return [f"{name}=={major}{minor or '.0'}.*" for name, major, minor in lowest]


@pytest.mark.parametrize(("version", "pins"), [("3.14", []), ("3.10", oldest_libraries())])
def test_video_record_replay_mqtt_and_a_webcam(
    version, pins, wheel, clip, broker, kernel, tmp_path
):
    subprocess.run([from_conda(f"python={version}") / "python", "-m", "venv", tmp_path], check=True)
    line = [tmp_path / "bin/pip", "install", "-q", "--no-compile", "--only-binary=:all:"]
    done = subprocess.run([*line, wheel, *pins], capture_output=True, text=True)
    if done.returncode and "NewConnectionError" in done.stderr:
        missing("what PyPI holds")
    assert done.returncode == 0, done.stderr

    def run(*arguments):
        line = [tmp_path / "bin/breathcam", *map(str, arguments)]
        return rows(subprocess.check_output(line, cwd=tmp_path, env=kernel.environment, text=True))

    messages = broker.start().subscribe()
    printed = run("run", clip, "--out", "-", "--out", broker.url)
    assert printed[-1]["rr"] == pytest.approx(18, abs=1)
    wait_until(lambda: b"offline" in messages.on("availability"))
    assert printed[-1] in messages.json("reading", "backlog")

    run("record", "sim:rgb+thermal?rate=21", "a.mkv", "--seconds", 22, "--speed", "inf")
    assert run("run", "a.mkv")[-1]["rr"] == pytest.approx(21, abs=1)

    kernel.plug("video70", uvc.webcam(uvc.in_real_time(sim_frames("sim:", 60)), ("YUYV",)))
    (frame,), _ = kernel.read("/dev/video70", 1, python=tmp_path / "bin/python")
    assert frame.image.shape == (480, 640, 3)

    if pins:  # whose OpenCV still has cascades
        script = "from breathcam.papers.faces import *; assert load_detector(None) != by_skin"
        subprocess.run([tmp_path / "bin/python", "-c", script], check=True)
