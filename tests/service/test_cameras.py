"""Several cameras, in worker processes."""

import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count, groupby
from operator import itemgetter

import numpy as np
import pytest

from breathcam import Frame, InputError
from breathcam.inference.one_thread import OneThread
from breathcam.sensors.feed import Feed
from breathcam.sensors.live import Capture
from breathcam.sensors.source import Source, Traffic
from breathcam.service.config.file import load_config
from breathcam.service.config.settings import Config
from breathcam.service.loop import Service
from breathcam.text.clock import timestamp
from breathcam_benchmarks.probes import family, status
from tests.helpers import (
    assert_refused,
    breathcam,
    readings_in,
    rows,
    serve,
    wait_until,
)


def write(folder, top, *cameras):
    (folder / "a.toml").write_text(top + "".join(f"\n[[camera]]\n{one}" for one in cameras))
    return folder / "a.toml"


def test_each_takes_the_top_levels_keys_unless_it_has_its_own(tmp_path):
    top = 'device_id = "ward"\nage = "child"\n[zones]\nbed = [0, 0, 1, 1]'
    path = write(tmp_path, top, 'source = "sim:"', 'device_id = "b"\nage = "adult"\npeople = 2')
    cameras = load_config(path, {"apnea_after": 20}).cameras
    assert [(c.device, c.age, list(c.zones), c.apnea_after) for c in cameras] == [
        ("ward-1", "child", ["bed"], 20),
        ("b", "adult", [], 20),
    ]


@pytest.mark.parametrize(
    ("own", "words"),
    [('device_id = "a"', "two cameras have"), ("sauce = 1", "camera 1: unknown key")],
)
def test_a_mistake_in_one_is_named(tmp_path, own, words):
    with pytest.raises(InputError, match=words):
        load_config(write(tmp_path, "", own, own))


def test_each_reads_as_it_would_alone_and_is_a_device_of_its_own(broker, clip, tmp_path):
    messages = broker.start().subscribe()
    top = f'out = ["-", "{broker.url}"]\nseconds = 25\nspeed = inf\ndevice_id = "bed"'
    path = write(tmp_path, top, f'source = "{clip}"', 'source = "sim:depth?rate=25"')
    found = rows(breathcam("run", "--config", path).stdout)
    first, second = ([r["rr"] or 0 for r in found if r["device"] == f"bed-{n}"] for n in (1, 2))
    alone = [r["rr"] or 0 for r in rows(breathcam("run", clip, "--seconds", 25).stdout)]
    assert first == pytest.approx(alone, abs=0.11) and second[-1] == pytest.approx(25, abs=1)
    wait_until(lambda: all(messages.on(f"device/bed-{n}/config") for n in (1, 2)))


def hostile_feed(config, _):
    def hang():
        time.sleep(1e4)
        yield from ()

    def flood():
        while True:
            yield Frame(np.zeros((48, 64), np.uint8), time.monotonic())

    own = {"hung": Source("hung", hang, device=True), "flood": Source("flood", flood, device=True)}
    return Feed([own.get(config.device, config.source[0])], speed=8)


def test_one_that_hangs_floods_or_sends_rubbish_holds_up_no_other(tmp_path):
    released, seen = threading.Event(), []

    def rubbish(server):
        with server.accept()[0] as client, suppress(OSError):
            client.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            while not released.wait(0.01):
                client.sendall(b"\xff\xd8\xff" + os.urandom(9999) + b"\xff\xd9")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=rubbish, args=[server], daemon=True).start()
        sources = dict.fromkeys(("sound", "hung", "flood"), "sim:depth?rate=20")
        sources["rubbish"] = f"http://127.0.0.1:{server.getsockname()[1]}"
        shared = {"out": (str(tmp_path / "a.jsonl"),), "workers": 1}
        configs = [Config(device_id=name, source=(url,), **shared) for name, url in sources.items()]
        service = Service(configs, open_feed=hostile_feed, witness=seen.extend)
        thread = threading.Thread(target=service.run, daemon=True)
        thread.start()
        rate = wait_until(lambda: [r.rr for r in seen if r.device == "sound" and r.rr])[0]
        wait_until(lambda: any(r.device == "rubbish" and r.alarms for r in seen))
        service.stop()
        released.set()
        thread.join()
    assert rate == pytest.approx(20, abs=2)


def test_a_dead_worker_and_a_stopped_one_delay_no_alarm_and_come_back(start, tmp_path):
    def of(bed):
        return [one for one in readings_in(tmp_path / "a.jsonl") if one["device"] == f"bed-{bed}"]

    sound, pausing = 'source = "sim:depth"', 'source = "sim:depth?pause_at=20&pause_for=500"'
    top = 'out = ["a.jsonl"]\ndevice_id = "bed"\nworkers = 3\nspeed = 2'
    process = start("run", "--config", write(tmp_path, top, sound, sound, pausing))
    wait_until(lambda: len(of(3)) >= 26 and of(1)[-1]["rr"] and of(2)[-1]["rr"])
    _, killed, stopped, _ = sorted(family(process.pid))
    os.kill(killed, signal.SIGKILL)
    os.kill(stopped, signal.SIGSTOP)
    for bed in (1, 2):
        wait_until(lambda: len({one["run"] for one in of(bed)}) == 3 and of(bed)[-1]["rr"])  # noqa: B023
        before, outage, after = (list(run) for _, run in groupby(of(bed), itemgetter("run")))
        assert {(one["status"], one["alarm"]) for one in outage} == {("sensor_fault",) * 2}
        assert timestamp(outage[0]["time"]) - timestamp(before[-1]["time"]) < 5
        assert after[0]["breathers"] == 1 and after[-1]["alarm"] is None
    alone = breathcam(
        "run", "sim:depth?pause_at=20&pause_for=500", "--seconds", 42, "--speed", "inf"
    )
    alarms = [one["alarm"] for one in rows(alone.stdout)]
    assert [one["alarm"] for one in of(3)[:42]] == alarms and "no_breathing" in alarms
    assert [one["seq"] for one in of(3)] == list(range(len(of(3))))

    _, *workers = family(process.pid)
    os.kill(workers[0], signal.SIGSTOP)
    process.kill()
    wait_until(lambda: not any(status(worker, "VmRSS") for worker in workers))


def test_a_camera_that_cannot_open_in_a_worker_is_refused_in_one_line(tmp_path):
    path = write(tmp_path, 'source = "sim:depth"', "", 'calibration = "absent.json"')
    assert_refused(breathcam("run", "--config", path), "absent.json")


def test_a_gpus_back_end_is_used_from_one_thread():
    class Backend:
        name = note = ""

        def __init__(self):
            self.close = self.run
            self.run()

        def run(self, *_):
            threads.add(threading.get_ident())

    threads = set()
    with closing(OneThread(Backend)) as backend, ThreadPoolExecutor(4) as cameras:
        list(cameras.map(backend.run, [{}] * 20))
    assert len(threads) == 1


def test_a_camera_that_falls_behind_says_so_and_its_readings_are_not_live(broker, monkeypatch):
    messages, feed = broker.start().subscribe(), Feed(["sim:depth"], 2.5, speed=1)
    events = feed.events

    def late(*given):
        for event in events(*given):
            feed._start -= 9 * (event == 0.0)  # as if the first frame had taken so long
            yield event

    monkeypatch.setattr(feed, "events", late)
    serve(Config(out=(broker.url,)), feed).run()
    wait_until(lambda: len(messages.on("backlog")) == 2)
    assert not messages.on("reading")
    assert "cannot keep up" in json.dumps(messages.json("health"))


def test_frames_that_wait_for_a_core_are_not_timed_by_their_arrival():
    traffic, rng = Traffic(), np.random.default_rng(0)

    def read():
        for number in count():
            began = time.monotonic()
            time.sleep(0.05)
            traffic.decoding_s += time.monotonic() - began
            yield Frame(rng.integers(0, 255, (48, 64), np.uint8), number / 30)

    capture = Capture(Source("slow", read, device=True, traffic=traffic), lambda *_: None)
    wait_until(lambda: capture.given_up)
    capture.close()
