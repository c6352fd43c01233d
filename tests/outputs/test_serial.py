import json
import os
import re
from functools import reduce
from operator import xor

import pytest

from breathcam.outputs import make_output
from breathcam.outputs.serial import nmea
from breathcam.outputs.unit import Command
from tests.alarms.script import Script
from tests.helpers import Pty, a_reading, a_unit, breathcam, rows, wait_until


def test_nmea_sentences():
    assert nmea(a_reading(812, pattern="eupnea")) == b"$PBRR,main,812,ok,14.8,eupnea*13\r\n"
    assert nmea(a_reading(status="motion", rr=None)) == b"$PBRR,main,0,motion,,*1B\r\n"


def test_an_unplugged_port_is_reopened(tmp_path, caplog):
    link = tmp_path / "ttyUSB0"
    output = make_output(f"serial:{link}?format=nmea", a_unit(tmp_path))
    output.open()
    for seq in (1, 2):
        output.write(a_reading(0), 0)
        port = Pty()
        link.symlink_to(port.path)
        wait_until(lambda port=port, seq=seq: output.write(a_reading(seq), 0) or port.read())
        assert port.read().lstrip(b"\r\n") == nmea(a_reading(seq))
        port.close()
        link.unlink()
    assert caplog.text.count("reopening") == 2


def test_a_stalled_port_never_glues_half_a_line_to_the_next(tmp_path):
    port = Pty()
    output = make_output(f"serial:{port.path}", a_unit(tmp_path))
    while not output.health()["serial_dropped"]:
        output.write(a_reading(0), 0)
    port.read()

    def is_through():
        output.write(a_reading(1), waited_s=60)
        output.write(a_reading(2), waited_s=0)
        return b'"seq":2,' in port.read()

    wait_until(is_through)
    assert json.loads(port.read().splitlines()[-1])["seq"] == 2
    assert b'"seq":1,' not in port.data


def test_a_stalled_port_holds_up_no_other_output():
    port = Pty()  # which nobody reads
    outputs = "--out", f"serial:{port.path}", "--out", "-"
    zones = [f"--zone=z{n}=0,0,1,1" for n in range(8)]
    done = breathcam("run", "sim:depth", "--speed", 50, "--seconds", 40, *zones, *outputs)
    assert len(rows(done.stdout)) == 320
    assert done.stderr.count("stalled") >= 1


def test_an_alarm_waits_for_the_port_and_comes_only_if_asked_for(tmp_path):
    for query, sentences in ("", 0), ("&alarms=1", 1):
        link, port = tmp_path / f"tty{sentences}", Pty()
        output = make_output(f"serial:{link}?format=nmea{query}", a_unit(tmp_path))
        first, later = Script().play("pp").readings
        output.write(first, 0)
        link.symlink_to(port.path)
        wait_until(lambda own=output, port=port, r=later: own.write(r, 0) or b"PBRR" in port.read())
        sentence = f"$PBAL,unit,main,no_breathing,start,high,{first.open_alarms[0].id}*"
        assert port.data.decode().count(sentence) == sentences


@pytest.mark.parametrize("query", ["", "?commands=1"])
def test_commands_are_taken_only_if_asked_for_and_whole(tmp_path, query):
    port, given = Pty(), []
    output = make_output(f"serial:{port.path}{query}", a_unit(tmp_path, answer=given.append))
    output.write(a_reading(), 0)
    sentence = b"$PBCM,main,standby*%02X" % reduce(xor, b"PBCM,main,standby")
    noise = b"x" * 999 + b"watch main\n$PBCM,main,watch*00\n\xff\n"
    for byte in b"Acknowledge main\r\n" + noise + sentence + b"\r":
        os.write(port.master, bytes([byte]))
        output.idle()
    wait_until(lambda: output.idle() or len(given) >= 2 * bool(query))
    assert given == [Command("main", "acknowledge"), Command("main", "standby")] * bool(query)


def test_an_open_alarm_is_repeated_every_ten_seconds(tmp_path):
    output = make_output(f"serial:{(port := Pty()).path}?format=nmea&alarms=1", a_unit(tmp_path))
    for reading in Script().play("o" + "p" * 30).readings:
        output.write(reading, 0)
    assert re.findall(rb"PBAL,unit,main,no_breathing,(\w+)", port.read()) == [
        b"start",
        *[b"change"] * 3,
    ]
