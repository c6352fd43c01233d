"""An unattended unit's process: its lock, its reload, its watchdog, its clock and its files."""

import json
import os
import signal
import sqlite3
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler

import pytest

from breathcam.alarms.settings import AlarmSettings
from breathcam.outputs import make_output
from breathcam.text import timezones
from tests.alarms.script import Script
from tests.helpers import (
    PATIENCE_S,
    a_reading,
    a_unit,
    assert_refused,
    breathcam,
    readings_in,
    wait_until,
)


def test_a_second_unattended_run_of_a_device_is_refused_and_one_by_hand_is_not(start, tmp_path):
    start("run", "sim:depth", "--unattended", "--out", tmp_path / "a.jsonl")
    wait_until(lambda: readings_in(tmp_path / "a.jsonl"))
    assert_refused(breathcam("run", "sim:depth", "--unattended"), "already running")
    assert breathcam("run", "sim:depth", "--seconds", 1).returncode == 0


def test_sighup_reads_the_config_again_and_loses_no_second(start, tmp_path):
    def reload(text):
        config.write_text(text)
        process.send_signal(signal.SIGHUP)
        count = len(readings_in(first))
        wait_until(lambda: len(readings_in(first)) > count + 8)

    config, first = tmp_path / "unit.toml", tmp_path / "a.jsonl"
    config.write_text(usual := 'source = "sim:depth"\nspeed = 8\nout = ["a.jsonl"]\n')
    process = start("run", "--unattended", "--config", config)
    wait_until(lambda: any(reading["rr"] for reading in readings_in(first)))
    reload("\0" * 80)
    reload(usual.replace('"a.jsonl"', '"a.jsonl", "b.jsonl"') + 'timezone = "asia/tokyo"\n')
    wait_until(lambda: readings_in(tmp_path / "b.jsonl"))
    (health,) = json.loads(breathcam("health").stdout).values()
    assert (health["timezone"], health["problems"]) == ("Asia/Tokyo", [])
    found = readings_in(first)
    assert [one["seq"] for one in found] == list(range(len(found))) and found[-1]["breathers"] == 1

    reload(usual.replace("sim:depth", "sim:thermal"))
    wait_until(lambda: len({reading["run"] for reading in readings_in(first)}) == 2)


@pytest.mark.parametrize("damaged", ["unit.toml", "fleet.toml"])
@pytest.mark.parametrize("text", ["", "\0" * 512])
def test_an_empty_config_is_a_fault_and_the_last_good_one_runs(tmp_path, damaged, text):
    (tmp_path / "unit.toml").write_text('include = "fleet.toml"\nsource = "sim:depth"\n')
    (tmp_path / "fleet.toml").write_text('out = "a.jsonl"\n')
    run = "run", "--config", tmp_path / "unit.toml", "--seconds", 1, "--speed", "inf"
    breathcam(*run, "--unattended")
    (tmp_path / damaged).write_text(text)
    assert "is empty" in breathcam(*run, "--unattended").stderr
    assert len(readings_in(tmp_path / "a.jsonl")) == 2


def test_a_number_of_5000_digits_is_refused(tmp_path):
    for number in ("9" * 5000, "0x" + "f" * 5000):
        (tmp_path / "unit.toml").write_text(f"people = {number}")
        assert_refused(breathcam("run", "--config", tmp_path / "unit.toml"), "too many digits")


def test_without_systemd_a_hung_loop_ends_the_process(start, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time, breathcam.service.notify as n, breathcam.monitor.core as c\n"
        "n.HUNG_S, c.Core._second = 1, lambda *_: time.sleep(1e4)"
    )
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert start("run", "sim:depth", "--unattended", env=env).wait(PATIENCE_S) == 1


def test_an_open_alarm_outlasts_a_new_device_id(service, tmp_path):
    Script(state := tmp_path / "state", device="old").play("op")
    flags = "--device-id", "new", "--seconds", 3, "--out", f"alert:json://{service.address}"
    breathcam("run", "sim:depth", "--unattended", *flags)
    assert service.taken[0]["message"].startswith("new, old: no breathing seen since")
    assert [path.name for path in state.glob("alarms-*")] == ["alarms-new.json"]


def test_the_phone_is_told_of_a_file_of_alarms_that_was_cut(service, tmp_path):
    Script(state := tmp_path / "state").play("op")
    os.truncate(state / "alarms-unit.json", 40)
    flags = "--device-id", "unit", "--seconds", 1, "--out", f"alert:ntfy://{service.address}/a"
    breathcam("run", "sim:depth", "--unattended", *flags)
    assert "go and look" in service.taken[0]["message"] and service.taken[0]["X-Priority"] == "high"


@pytest.mark.parametrize("letter", "pf")
def test_one_cause_gives_one_alarm(letter):
    script = Script().play("o" + letter * 70).command("acknowledge").play(letter * 100 + "bbo")
    assert not script.changes("no_rate")


def test_ping_goes_each_minute_while_every_camera_gives_readings(service, tmp_path, monkeypatch):
    def get(handler: BaseHTTPRequestHandler):
        asked.append(handler.path)
        handler.send_response(200 if len(asked) < 3 else 404)
        handler.end_headers()

    monkeypatch.setattr(service.RequestHandlerClass, "do_GET", get, raising=False)
    monkeypatch.setattr("breathcam.outputs.ping.CLOSEST_S", 0)
    asked, units = [], [a_unit(tmp_path, name, ("main",)) for name in "ab"]
    output = make_output(f"ping:http://{service.address}/secret", *units)
    for seq in range(400):
        for device in "ab" if seq < 150 else "a":
            output.write(a_reading(seq, device=device), 0)
    assert asked == ["/secret"] * 3
    assert "HTTP 404" in output.problems()[0] and "secret" not in output.problems()[0]


def test_watch_hours_are_those_of_the_timezone():
    night = {"watch_hours": "19:00-07:00"}
    at_two_in_california = "2026-01-01T10:00:00Z"
    assert AlarmSettings(**night, timezone="america/los angeles").is_watch_time(
        at_two_in_california
    )
    assert not AlarmSettings(**night, timezone="Europe/London").is_watch_time(at_two_in_california)
    assert_refused(breathcam("run", "sim:", "--timezone", "Oslo"), "write it as Europe/Oslo")


def test_a_unit_whose_zone_was_never_set_watches_at_all_hours(tmp_path, monkeypatch):
    monkeypatch.delenv("TZ", raising=False)
    time.tzset()
    monkeypatch.setattr(timezones, "FACTORY", factory := tmp_path / "factory")
    hours = [f"2026-01-01T{hour:02}:30:00Z" for hour in range(24)]
    for built_in, watched in ((timezones.zone_name(), 24), ("Pacific/Nauru", 12)):
        factory.write_text(f"{built_in}\n")
        assert sum(map(AlarmSettings(watch_hours="19:00-07:00").is_watch_time, hours)) == watched


def test_a_power_cut_loses_under_ten_seconds_of_the_history_and_the_spool(start, tmp_path):
    outputs = "--out", "history:", "--out", "mqtt://127.0.0.1:1", "--out", tmp_path / "a.jsonl"
    process = start("run", "sim:depth", *outputs)
    wait_until(lambda: len(readings_in(tmp_path / "a.jsonl")) >= 25)
    process.kill()
    process.wait()
    for pattern, table in (("history.sqlite", "readings"), ("spool-*.sqlite", "held")):
        with closing(sqlite3.connect(next((tmp_path / "state").glob(pattern)))) as db:
            kept = db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
        assert kept >= len(readings_in(tmp_path / "a.jsonl")) - 10


def test_what_it_creates_is_its_owners_alone_but_for_rows(tmp_path):
    def made(*arguments):
        assert breathcam(*arguments, cwd=tmp_path, umask=0o022).returncode in (0, 1)

    brief = "sim:depth", "--seconds", 2, "--speed", "inf"
    outputs = "history:", "mqtt://127.0.0.1:1", "a.csv", "a.png", "a.trace"
    made("run", *brief, *(word for url in outputs for word in ("--out", url)))
    made("record", *brief, "a.mkv")
    made("report", "--out", "a.html")
    made("doctor", "a.mkv", "--bundle", "a.zip")
    open_to_others = [one.name for one in tmp_path.rglob("*") if one.stat().st_mode & 0o077]
    assert open_to_others == ["a.csv"] and len(list(tmp_path.rglob("*"))) >= 9


def test_doctor_leaves_a_unit_with_a_client_id_on_its_broker(broker, start):
    messages, url = broker.start().subscribe(), f"{broker.url}?client_id=cot"
    start("run", "sim:depth", "--out", url)
    wait_until(lambda: messages.on("availability"))
    assert breathcam("doctor", "sim:depth", "--out", url).returncode == 0
    assert messages.on("availability") == [b"online"]
