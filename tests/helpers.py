import gzip
import importlib
import json
import os
import select
import shutil
import subprocess
import sys
import time
import tty
from contextlib import redirect_stderr, redirect_stdout
from fractions import Fraction
from io import StringIO
from itertools import takewhile
from pathlib import Path

import av
import pytest

from breathcam import Monitor, Reading
from breathcam.outputs.unit import Requests, ShowPicture, Snapshot, Unit
from breathcam.sensors import open_source
from breathcam.service.loop import Service
from breathcam_benchmarks.mosquitto import Mosquitto

REPOSITORY = Path(__file__).parent.parent
SAMPLES = Path(__file__).parent / "samples"
FAKES = Path(__file__).parent / "fakes"
PATIENCE_S = 240  # only a test that fails waits this long


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def need(program):
    return shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin") or missing(program)


def library(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return missing(name)


def from_conda(package):
    """The bin folder of a conda-forge package, which is fetched once and kept in the venv."""
    folder = Path(sys.prefix, "conda", package.replace("=", "-"))
    if not (folder / "whole").exists():
        line = [need("micromamba"), "create", "-qy", "-p", folder, "-c", "conda-forge", package]
        shutil.rmtree(folder, ignore_errors=True)
        if subprocess.run(line, capture_output=True).returncode:
            missing(f"conda-forge's {package}")
        (folder / "whole").touch()
    return folder / "bin"


def certificate(folder, name, *options):
    line = [need("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    line += ["-nodes", "-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
    subprocess.run([*line, *options], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"


def unpacked(name, path):
    """A sample that is stored compressed."""
    path.write_bytes(gzip.decompress((SAMPLES / f"{name}.gz").read_bytes()))
    return path


def until_failure(source):
    """The frames of one opening, and what it ended with."""
    frames = []
    with pytest.raises(OSError) as failure:
        frames.extend((open_source(source) if isinstance(source, str) else source).read())
    return frames, str(failure.value)


def command(name, *arguments, **options):
    line = [Path(sys.executable).with_name(name), *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=600, **options)


def export(*arguments):
    """`breathcam-export` in this process, since importing torch takes seconds."""
    from breathcam_export.cli import main

    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as errors:
        code = main([*map(str, arguments)])
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), errors.getvalue())


def breathcam(*arguments, **options):
    return command("breathcam", *arguments, **options)


def rows(text):
    return [json.loads(line) for line in text.splitlines()]


def readings_in(path):
    """Of a file that is being written."""
    return rows(path.read_text().rpartition("\n")[0]) if path.exists() else []


def table_rows(text):
    lines = [line for line in text.splitlines() if line.startswith("|")]
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, cells)) for cells in body]


def assert_refused(done, words):
    lines = [line for line in done.stderr.splitlines() if "back end: " not in line or words in line]
    assert (done.returncode, done.stdout, len(lines)) == (2, "", 1), done.stderr
    assert words in lines[0]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def sim_frames(url, seconds):
    return list(takewhile(lambda frame: frame.t <= seconds, open_source(url).read()))


def watch(frames, **options):
    with Monitor(**options) as monitor:
        return [reading for frame in frames for reading in monitor.push(frame)]


def statuses(readings, first, last):
    return {reading.status for reading in readings if first <= reading.t <= last}


def reasons(readings, first, last):
    return {reading.reason for reading in readings if first <= reading.t <= last}


def a_reading(seq=0, **fields):
    usual = {
        "device": "unit",
        "run": "0a0b0c0d",
        "time": "2026-01-01T00:00:00.000Z",
        "zone": "main",
    }
    usual |= {"status": "ok", "rr": 14.8, "rr_low": 14.1, "rr_high": 15.5}
    return Reading(seq=seq, t=seq + 1.0, **usual | fields)


def write_video(path, frames, rotation=0, crf=14):
    with av.open(str(path), "w") as container:
        track = container.add_stream(
            "libx264", options={"crf": str(crf), "preset": "veryfast", "g": "30"}
        )
        track.time_base = track.codec_context.time_base = Fraction(1, 1000)
        if rotation:
            track.set_display_rotation(rotation)
        for number, frame in enumerate(frames):
            if not number:
                track.height, track.width = frame.image.shape
            picture = av.VideoFrame.from_ndarray(frame.image.copy(), format="gray")
            picture.pts, picture.time_base = round(1000 * frame.t), Fraction(1, 1000)
            container.mux(track.encode(picture))
        container.mux(track.encode(None))
    return path


class Pty:
    def __init__(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.path = os.ttyname(self.slave)
        self.data = b""

    def read(self):
        while select.select([self.master], [], [], 0.02)[0]:
            self.data += os.read(self.master, 2**16)
        return self.data

    def close(self):
        os.close(self.master)
        os.close(self.slave)


class Broker(Mosquitto):
    def subscribe(self, topic="#"):
        messages = Messages()
        self.listen(topic, messages.append)
        return messages

    def publish(self, topic, payload, retain=False):
        self._clients[0].publish(topic, payload, retain=retain)


class Messages(list):
    def on(self, *endings):
        return [message.payload for message in self[:] if message.topic.endswith(endings)]

    def json(self, *endings):
        return [json.loads(payload) for payload in self.on(*endings)]


def a_unit(folder, device="unit", zones=("main",), answer=None, **fields):
    """`answer` takes each request at once. `fields` are its own, or its snapshot's."""
    own = {key: fields.pop(key) for key in list(fields) if key in Snapshot._fields}
    unit = Unit(device, folder, Snapshot(zones, **own), **fields)

    def put(request):
        done = Requests.put(unit.requests, request)
        unit.requests.serve(lambda one: isinstance(one, ShowPicture) or unit.answer(one))
        return done

    unit.answer, unit.requests.put = answer or (lambda _: None), put
    return unit


def serve(config, feed, **options):
    return Service([config], open_feed=lambda *_: feed, **options)
