import getpass
import json
import os
import select
import shutil
import socket
import subprocess
import sys
import time
import tty
from fractions import Fraction
from itertools import takewhile
from pathlib import Path

import av
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from breathcam import Monitor, Reading
from breathcam.sensors import open_source

REPOSITORY = Path(__file__).parent.parent
SAMPLES = Path(__file__).parent / "samples"


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def need(program):
    return shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin") or missing(program)


def command(name, *arguments, **options):
    line = [Path(sys.executable).with_name(name), *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=600, **options)


def breathcam(*arguments, **options):
    return command("breathcam", *arguments, **options)


def rows(text):
    return [json.loads(line) for line in text.splitlines()]


def assert_refused(done, words):
    lines = [line for line in done.stderr.splitlines() if "back end: " not in line or words in line]
    assert (done.returncode, done.stdout, len(lines)) == (2, "", 1), done.stderr
    assert words in lines[0]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def sim_frames(url, seconds):
    return list(takewhile(lambda frame: frame.t <= seconds, open_source(url).read()))


def watch(frames, **options):
    with Monitor(**options) as monitor:
        return [reading for frame in frames for reading in monitor.push(frame)]


def statuses(readings, first, last):
    return {reading.status for reading in readings if first <= reading.t <= last}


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


class Mosquitto:
    """A real broker on loopback. Sessions outlive a restart, so a subscriber misses nothing."""

    def __init__(self, program, folder):
        self.program, self.folder, self.port = program, folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process, self.clients = None, []

    def start(self, *lines):
        config = self.folder / "mosquitto.conf"
        common = [f"user {getpass.getuser()}", "persistence true", "max_queued_messages 0"]
        common += [f"persistence_location {self.folder}/", f"listener {self.port} 127.0.0.1"]
        config.write_text("\n".join([*common, *(lines or ["allow_anonymous true"])]) + "\n")
        self.process = subprocess.Popen([self.program, "-c", config], stderr=subprocess.DEVNULL)
        wait_until(lambda: listening(self.port))
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def subscribe(self, topic="#"):
        messages, subscribed = Messages(), []
        client = Client(
            CallbackAPIVersion.VERSION2, f"test{len(self.clients)}", clean_session=False
        )
        client.on_message = lambda _, __, message: messages.append(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        self.clients.append(client)
        wait_until(lambda: subscribed)
        return messages

    def close(self):
        for client in self.clients:
            client.disconnect()
        if self.process:
            self.process.kill()
            self.process.wait()


class Messages(list):
    def on(self, *endings):
        return [message.payload for message in self[:] if message.topic.endswith(endings)]

    def json(self, *endings):
        return [json.loads(payload) for payload in self.on(*endings)]
