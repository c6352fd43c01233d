import gc
import json
import os
import shutil
import signal
import sqlite3
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from functools import partial

import pytest
from paho.mqtt.client import Client

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.outputs.mqtt import publisher
from breathcam.outputs.mqtt.broker import Broker
from breathcam.outputs.mqtt.publisher import ACK_S
from breathcam_benchmarks.mosquitto import free_port
from tests.alarms.script import Script
from tests.helpers import PATIENCE_S, Pty, a_reading, a_unit, certificate, need, rows, wait_until

RUN = ("run", "sim:depth", "--device-id", "unit")


def spooled(folder):
    for path in folder.rglob("spool-*.sqlite"):
        with closing(sqlite3.connect(path)) as db:
            if db.execute("PRAGMA user_version").fetchone()[0]:
                return [json.loads(row[0]) for row in db.execute("SELECT payload FROM held")]
    return []


def test_no_reading_is_lost_through_an_absent_and_a_restarted_broker(broker, start, tmp_path):
    messages, port = broker.start().subscribe(), Pty()
    broker.stop()
    process = start(*RUN, "--speed", 4, "--out", broker.url, "--out", f"serial:{port.path}")
    for _ in range(2):
        held, live = len(port.read().splitlines()), len(messages.on("reading"))
        wait_until(lambda held=held: len(port.read().splitlines()) > held + 8)
        broker.start()
        wait_until(lambda live=live: port.read() and len(messages.on("reading")) > live + 8)
        broker.stop()
    broker.start()
    before = len(messages.on("reading"))
    wait_until(lambda: port.read() and len(messages.on("reading")) > before + 12)
    wait_until(lambda: port.read() and not spooled(tmp_path))
    process.terminate()
    assert process.wait() == 0
    wait_until(lambda: messages.on("availability")[-1] == b"offline")

    serial = [reading["seq"] for reading in rows(port.read().decode())]
    assert serial == list(range(len(serial)))
    assert {reading["seq"] for reading in messages.json("reading", "backlog")} == set(serial)
    backlog = [reading["seq"] for reading in messages.json("backlog")]
    assert backlog == sorted(backlog) and backlog[0] == 0
    assert messages.json("reading")[0]["seq"] > 8
    retained = broker.subscribe("breathcam/#")
    broker.publish("breathcam/last", "")  # which comes after all that was retained
    wait_until(lambda: retained.on("last"))
    assert [message.topic for message in retained[:-1]] == ["breathcam/unit/availability"]
    assert spooled(tmp_path) == []


def test_a_spool_outlives_kill_9(broker, start, tmp_path):
    process = start(*RUN, "--out", broker.url, "--out", "-", stdout=subprocess.PIPE)
    made = [json.loads(process.stdout.readline()) for _ in range(3)]
    wait_until(lambda: len(spooled(tmp_path)) >= 3)
    process.kill()
    process.wait()
    messages = broker.start().subscribe()
    start(*RUN, "--out", broker.url)
    wait_until(lambda: len(messages.on("backlog")) >= 3)
    assert messages.json("backlog")[:3] == made[:3]


def test_a_working_broker_costs_no_write_and_kill_9_shows_offline(broker, start, tmp_path):
    messages = broker.start().subscribe()
    process = start(*RUN, "--speed", 5, "--out", f"{broker.url}/ward/3")
    wait_until(lambda: len(messages.on("ward/3/unit/main/reading")) > 15)
    process.kill()
    wait_until(lambda: messages.on("ward/3/unit/availability") == [b"online", b"offline"])
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["announced-unit.json"]
    keys = "version backend fps frames_dropped latency_ms memory_mb temperature_c spool_depth"
    assert {*keys.split(), "clock_synchronised"} <= set(messages.json("health")[0])
    assert messages.json("health")[0]["problems"] == []


def test_readings_that_a_frozen_broker_never_acknowledged_are_spooled(broker, start, tmp_path):
    messages = broker.start().subscribe()
    process = start(*RUN, "--speed", 2, "--out", broker.url)
    wait_until(lambda: messages.on("reading"))
    broker.process.send_signal(signal.SIGSTOP)
    held = wait_until(lambda: spooled(tmp_path))
    process.terminate()
    assert process.wait() == 0
    assert held[0]["seq"] <= messages.json("reading")[-1]["seq"] + 1


def test_the_spool_keeps_its_order_when_patience_ends_during_a_write(broker, tmp_path, monkeypatch):
    broker.start()
    output = make_output(broker.url, a_unit(tmp_path))
    output.open()
    output.write(a_reading(seq=0), 0)
    broker.process.send_signal(signal.SIGSTOP)
    output.write(a_reading(seq=1), 0)
    ages = iter([0])  # in time at the first look, and overdue at the next
    monkeypatch.setattr(output, "_overdue_s", lambda: next(ages, ACK_S))
    output.write(a_reading(seq=2), 0)
    output.close()
    assert [row["seq"] for row in spooled(tmp_path)] in ([1, 2], [0, 1, 2])


def test_a_closed_connection_frees_its_files_without_the_garbage_collector(broker, tmp_path):
    output = make_output(broker.start().url, a_unit(tmp_path))
    gc.collect()
    before = len(os.listdir("/proc/self/fd"))
    gc.disable()
    try:
        for _ in range(5):
            output.probe()
        wait_until(lambda: len(os.listdir("/proc/self/fd")) <= before)
    finally:
        gc.enable()


def test_events_mark_the_start_and_end_of_a_pause(broker, start):
    messages = broker.start().subscribe()
    source = "sim:depth?pause_at=30&pause_for=25"
    start("run", source, "--speed", 20, "--out", broker.url)
    wait_until(lambda: len(messages.on("main/event")) >= 2)
    events = [(event["event"], event["state"]) for event in messages.json("main/event")]
    assert events == [("no_breathing", "start"), ("no_breathing", "end")]


def opened(url, folder, device="unit", **fields):
    output = make_output(url, a_unit(folder, device, ("main",), **fields))
    output.open()
    return output


def working(output, condition):
    return wait_until(lambda: output.idle() or condition())


def pause_with_no_broker(url, folder, device="unit"):
    output = opened(url, folder, device)
    for reading in Script(device=device).play("po").readings:
        output.write(reading, 0)
    return output


def test_an_event_and_an_alarm_are_on_disk_at_once_and_come_late_after_a_restart(broker, tmp_path):
    first = pause_with_no_broker(broker.url, tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")  # what a power cut leaves
    first.close()
    messages = broker.start().subscribe()
    with closing(opened(broker.url, tmp_path / "b")) as output:
        working(output, lambda: len(messages.on("event", "alarm")) == 4)
    times = [reading.time for reading in Script().play("po").readings]
    for topic in ("event", "alarm"):
        found = [(e["state"], e["time"], e["late"]) for e in messages.json(topic)]
        assert found == list(zip(("start", "end"), times, (True, True)))


def test_the_spool_of_an_earlier_broker_is_delivered_and_another_devices_is_named(broker, tmp_path):
    earlier = f"mqtt://127.0.0.1:{free_port()}"
    for device in ("unit", "other"):
        pause_with_no_broker(earlier, tmp_path, device).close()
    messages = broker.start().subscribe()
    with closing(opened(broker.url, tmp_path)) as output:
        working(output, lambda: len(list(tmp_path.glob("*.sqlite"))) == 3)
        assert all("messages of other" in problem for problem in output.problems())
        assert len(output.problems()) == 3
    wait_until(lambda: len(messages.on("backlog", "event")) == 4)
    assert {one["device"] for one in messages.json("backlog", "event")} == {"unit"}


def test_what_could_not_be_written_is_not_said_to_be_kept(broker, tmp_path, caplog):
    (tmp_path / "file").touch()
    pause_with_no_broker(broker.url, tmp_path / "file/state").close()
    assert "2 readings could not be written" in caplog.text and "are kept" not in caplog.text


@pytest.mark.parametrize("queries", [("", ""), ("?client_id=a", "?client_id=b")])
def test_two_units_with_one_id_are_told_so(broker, tmp_path, queries):
    broker.start()
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(closing(opened(broker.url + query, tmp_path / name)))
            for name, query in zip("ab", queries)
        )
        wait_until(
            lambda: (
                first.idle()
                or second.idle()
                or "same device id unit" in str(first.problems() + second.problems())
            )
        )


def test_a_change_of_the_problems_is_sent_at_once(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "HEALTH_S", 10 * PATIENCE_S)
    messages, problems = broker.start().subscribe(), ["Something."]
    with closing(opened(f"{broker.url}?discovery=off", tmp_path)) as output:
        working(output, lambda: messages.on("health"))
        unit = output.units["unit"]
        unit.snapshot = unit.snapshot._replace(
            health={"problems": problems}, problems=tuple(problems)
        )
        working(output, lambda: messages.json("health")[-1].get("problems") == problems)


def test_a_fixed_client_id_over_websockets_within_a_limit(broker, tmp_path, monkeypatch):
    port, sent = free_port(), []
    (tmp_path / "rules").write_text("pattern readwrite breathcam/%c/#\ntopic read #\n")
    listener = f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"
    messages = broker.start(
        "allow_anonymous true", f"acl_file {tmp_path}/rules", *listener
    ).subscribe()
    publish = Client.publish
    monkeypatch.setattr(
        Client, "publish", lambda *a, **k: sent.append(time.monotonic()) or publish(*a, **k)
    )
    with closing(
        opened(f"ws://127.0.0.1:{port}/mqtt?client_id=unit&max_per_s=20", tmp_path)
    ) as output:
        for seq in range(30):
            output.write(a_reading(seq), waited_s=99)
        working(output, lambda: len(messages.on("breathcam/unit/main/backlog")) >= 30)
    assert min(later - earlier for earlier, later in zip(sent, sent[20:])) > 1


@pytest.mark.parametrize(
    ("setting", "words"),
    [("acl_file {}", "does not come back"), ("retain_available false", "refuses retained")],
)
def test_doctor_tries_a_round_trip(broker, tmp_path, setting, words):
    (tmp_path / "rules").write_text("topic read #\n")
    broker.start("allow_anonymous true", setting.format(tmp_path / "rules"))
    with pytest.raises(InputError, match=words):
        make_output(broker.url, a_unit(tmp_path)).probe()


NOISY = """
import sys
from breathcam.cli import main
from breathcam.outputs.mqtt.session import Session
connect = Session.connect
Session.connect = lambda self: (print("try", flush=True), connect(self), print("in", flush=True))
main(sys.argv[1:])"""


def attempt(url, **environment):
    """The log up to the third try to connect, or to one that works."""
    line = [sys.executable, "-c", NOISY, *RUN, "--out", url]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(line, env=os.environ | environment, text=True, **pipes) as process:
        assert any(said == "in\n" or number == 2 for number, said in enumerate(process.stdout))
        process.terminate()
        return process.stderr.read()


def test_a_password_comes_from_a_file_or_a_credential_and_a_wrong_one_is_named_once(
    broker, tmp_path
):
    users = tmp_path / "users"
    subprocess.run([need("mosquitto_passwd"), "-b", "-c", users, "me", "right pw"], check=True)
    broker.start(f"password_file {users}")
    url = broker.url.replace("//", "//me@")
    (tmp_path / "mqtt-password").write_text("right pw\r\n", "utf-16")
    (tmp_path / "wrong").write_text("hunter2\n")
    log = attempt(f"{url}?password_file={tmp_path}/wrong")
    assert log.count("check the user name and password") == 1
    assert "hunter2" not in log
    assert "warning: mqtt" not in attempt(url, CREDENTIALS_DIRECTORY=str(tmp_path))


def test_tls_with_a_client_certificate_and_a_wrong_one_is_named_once(broker, tmp_path):
    make = partial(certificate, tmp_path)
    make("ca")
    make("stranger")
    for name in ("server", "client"):
        make(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
    lines = [f"{key} {tmp_path / name}" for key, name in files.items()]
    broker.start(*lines, "require_certificate true", "allow_anonymous true")

    def url(ca, own):
        options = f"ca={tmp_path}/{ca}.pem&cert={tmp_path}/{own}.pem&key={tmp_path}/{own}.key"
        return f"mqtts://127.0.0.1:{broker.port}?{options}"

    assert attempt(url("stranger", "client")).count("certificate is not trusted") == 1
    assert attempt(url("ca", "stranger")).count("client certificate") == 1
    assert "warning: mqtt" not in attempt(url("ca", "client"))


def test_a_home_made_ca_is_verified_without_python_3_13s_strictness(tmp_path, monkeypatch):
    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict)
    tls = Broker.parse(f"mqtts://127.0.0.1?ca={certificate(tmp_path, 'ca')}").tls
    assert (tls.verify_mode, tls.check_hostname) == (ssl.CERT_REQUIRED, True)
    assert not tls.verify_flags & ssl.VERIFY_X509_STRICT


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://",
        "mqtt://127.0.0.1:x",
        "mqtt://127.0.0.1/a/#",
        "mqtt://127.0.0.1?ca=x",
        "mqtts://127.0.0.1?ca=absent",
        "mqtt://127.0.0.1?spool_days=0",
        "mqtt://127.0.0.1?max_per_s=1",
        "mqtt://127.0.0.1?client_id=a%20b",
        "mqtt://127.0.0.1?path=/mqtt",
        "mqtt://127.0.0.1?commands=maybe",
    ],
)
def test_a_wrong_url_is_refused(tmp_path, url):
    with pytest.raises(InputError):
        make_output(url, a_unit(tmp_path))
