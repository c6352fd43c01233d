"""A pause's alarm through the whole service, on real Mosquitto and real Apprise."""

import json
import threading
from contextlib import contextmanager
from dataclasses import replace
from urllib.request import Request, urlopen

import numpy as np
import pytest

from breathcam.sensors import open_source
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service.config.settings import Config
from breathcam_benchmarks.mosquitto import free_port
from tests.helpers import Pty, assert_refused, breathcam, rows, serve, sim_frames, wait_until

PAUSE = "sim:rgb?rate=20&pause_at=25&pause_for=500"
TOKEN = "a long enough token"


def pauses(messages, topic="alarm"):
    return [one for one in messages.json(topic) if one[topic] == "no_breathing"]


def assert_held(readings, messages, service):
    alarms = [reading["alarm"] for reading in readings]
    assert set(alarms[alarms.index("no_breathing") :]) == {"no_breathing"}
    found = wait_until(lambda: pauses(messages))
    assert len({one["id"] for one in found}) == 1 and "end" not in {one["state"] for one in found}
    types = wait_until(lambda: {alert["type"] for alert in service.taken})
    assert "failure" in types and "success" not in types


@contextmanager
def running(config, feed):
    seen = []
    service = serve(config, feed, witness=lambda some: seen.extend(r.to_dict() for r in some))
    thread = threading.Thread(target=service.run, daemon=True)
    thread.start()
    yield seen
    service.stop()
    thread.join()


@pytest.mark.parametrize("upset", ["dropout", "dimming"])
def test_it_holds_through(upset, broker, service):
    def read():
        for frame in sim_frames(PAUSE, 75):
            if frame.t < 50 or (upset == "dropout" and frame.t > 56):
                yield frame
            elif upset == "dimming":
                yield replace(frame, image=(frame.image * 0.3).astype(np.uint8))

    messages, seen = broker.start().subscribe(), []
    config = Config(out=(broker.url, f"alert:json://{service.address}"))
    serve(config, Feed([Source("clip", read)]), witness=seen.extend).run()
    assert_held([reading.to_dict() for reading in seen], messages, service)


def test_it_holds_when_the_age_is_saved_and_the_page_can_answer_it(broker, service, tmp_path):
    def post(path, **body):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        urlopen(Request(f"{page}{path}", json.dumps(body).encode(), headers)).close()

    (tmp_path / "token").write_text(TOKEN)
    messages, page = broker.start().subscribe(), f"http://127.0.0.1:{free_port()}"
    out = broker.url, f"alert:json://{service.address}", f"{page}?token_file={tmp_path}/token"
    with running(Config(out=out), Feed([open_source(PAUSE)], speed=15)) as seen:
        wait_until(lambda: pauses(messages))
        post("/settings", age="child")
        wait_until(lambda: seen[-1]["run"] != seen[0]["run"] and seen[-1]["t"] > 25)
        assert_held(seen[:], messages, service)
        post("/command", zone="main", name="acknowledge")
        wait_until(lambda: pauses(messages)[-1]["silenced"])


def test_it_holds_through_a_crash_and_the_command_answers_it(broker, service, start, tmp_path):
    messages, port, path = broker.start().subscribe(), Pty(), tmp_path / "a.jsonl"
    urls = broker.url, f"alert:json://{service.address}", f"serial:{port.path}?format=nmea&alarms=1"
    flags = [
        "--speed",
        15,
        "--device-id",
        "cot",
        *(word for url in urls for word in ("--out", url)),
    ]
    process = start("run", PAUSE, "--unattended", *flags)
    first, *_ = wait_until(lambda: pauses(messages, "event") and service.taken and pauses(messages))
    process.kill()
    process.wait()
    assert_refused(breathcam("command", "main", "acknowledge"), "not running")
    by_hand = breathcam("run", "sim:depth", "--seconds", 2, "--speed", 9, "--device-id", "cot")
    assert not any(reading["alarm"] for reading in rows(by_hand.stdout))

    start("run", "sim:depth?people=0", "--unattended", *flags, "--out", path)
    wait_until(lambda: pauses(messages, "event")[-1]["state"] == "end" and path.read_text())
    assert rows(path.read_text().splitlines()[0])[0]["alarm"] == "no_breathing"
    assert_held(rows(path.read_text().rpartition("\n")[0]), messages, service)
    assert_refused(breathcam("command", "bed", "acknowledge"), "main of cot")
    assert_refused(breathcam("command", "main", "acknowlege"), "did you mean 'acknowledge'")
    assert breathcam("command", "main", "Acknowledge").returncode == 0
    wait_until(lambda: pauses(messages)[-1]["ended_by"] == "acknowledged")
    wait_until(
        lambda: f"$PBAL,cot,main,no_breathing,end,high,{first['id']}*" in port.read().decode()
    )


@pytest.mark.parametrize("query", ["", "?commands=1"])
def test_mqtt_takes_commands_only_if_asked_to_and_never_a_retained_one(broker, query):
    messages = broker.start().subscribe()
    broker.publish("breathcam/cot/main/command", "standby", retain=True)
    wait_until(lambda: messages.on("command"))
    config = Config(out=(broker.url + query,), device_id="cot")
    with running(config, Feed(["sim:depth?people=0"], speed=20)) as seen:
        wait_until(lambda: messages.on("availability"))
        assert not any(reading["standby"] for reading in seen)
        broker.publish("breathcam/cot/main/command", b"\xff")
        broker.publish("breathcam/cot/main/command", "Standby\n")
        count = wait_until(lambda: len(messages.on("command")) == 3 and len(messages.on("reading")))
        wait_until(lambda: len(messages.on("reading")) > count + 20)
        assert seen[-1]["standby"] == bool(query)


def test_recordings(data):
    alarms = [r["alarm"] for r in rows(breathcam("run", data / "made/cot_dimmed_late.mp4").stdout)]
    assert set(alarms[alarms.index("no_breathing") :]) == {"no_breathing"}
    assert not any(r["alarm"] for r in rows(breathcam("run", data / "real/cot_04.mp4").stdout))
