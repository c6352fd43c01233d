import json
import os
import re
import shutil
import socket
from urllib.request import urlopen

import pytest

from breathcam.service import output_manager
from breathcam.service.config import unattended
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import LOUD, ConfigFaults
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import SAMPLES, a_reading, a_unit, assert_refused, breathcam, rows, wait_until

GOOD = 'source = "sim:depth"\nout = "mqtt://127.0.0.1"\napnea_after = 20\n'


def load(root, text, folder="boot/firmware"):
    (root / folder).mkdir(parents=True, exist_ok=True)
    (root / folder / "breathcam.toml").write_text(text)
    problems = ConfigFaults()
    return unattended.load(None, {}, problems, root), problems.problems()


@pytest.mark.parametrize(
    ("text", "words", "loud"),
    [
        ("waveform = 3", "true or false", False),
        ("waveforms = true", "did you mean 'waveform'", False),
        ("no_rate_afer = 30", "comes after 60 s", True),
        ('age = "infnt"', "taken for an adult", True),
        ("[zones]\nbed = [0, 0, 2, 1]", "the whole picture", True),
        ("[zones]\nbed = true", "four numbers", True),
    ],
)
def test_a_slip_is_left_out_and_the_rest_stays(tmp_path, text, words, loud):
    config, (problem,) = load(tmp_path, GOOD + text)
    assert config == Config(source=("sim:depth",), out=("mqtt://127.0.0.1",), apnea_after=20)
    assert words in problem and problem.startswith(LOUD) == loud


def test_one_bad_zone_costs_no_other(tmp_path):
    config, problems = load(tmp_path, "[zones]\na = [0, 0, 2, 1]\nb = [0, 0, 1, 1]")
    assert (list(config.zones), len(problems)) == (["b"], 1)


def test_it_goes_back_to_the_last_good_config_and_to_its_outputs(tmp_path):
    good, problems = load(tmp_path, GOOD)
    assert not problems and (tmp_path / "state/last-config.json").stat().st_mode & 0o077 == 0
    for text, words in (GOOD + "age = child", "last good"), (GOOD.replace("out", "otu"), "'otu'"):
        config, (problem,) = load(tmp_path, text)
        assert config == good and words in problem


def test_if_no_output_is_known_the_last_good_ones_serve(tmp_path):
    load(tmp_path, GOOD)
    config, _ = load(tmp_path, GOOD.replace("mqtt", "mqqt"))
    assert config.out == ("mqqt://127.0.0.1", "mqtt://127.0.0.1")


def test_with_no_last_good_one_the_next_config_is_used(tmp_path):
    (tmp_path / "etc/breathcam").mkdir(parents=True)
    (tmp_path / "etc/breathcam/breathcam.toml").write_text(GOOD)
    config, (problem,) = load(tmp_path, "[")
    assert config.apnea_after == 20 and problem.startswith(LOUD)


WARD = """source = "sim:rgb"
out = "mqtt://127.0.0.1"
[[camera]]
device_id = "a"
source = "sim:depth"
[[camera]]
device_id = "b"
source = "sim:thermal"
out = "alert:json://127.0.0.1"
[camera.zones]
bed = [0, 0, 1, 1]
"""
TYPOS = [
    ('out = "alert', 'outt = "alert'),
    ('"alert:', '"alret:'),
    ('source = "sim:thermal"', 'sorce = "sim:thermal"'),
    ('source = "sim:thermal"', "source = 5"),
    ('depth"\n[[camera]]', 'depth"\n[[camra]]'),
    ('1"\n[[camera]]', '1"\n[[camra]]'),
    ("[[camera]]", "[[camra]]"),
    ("1, 1]", "2, 1]"),
]
ID_TYPOS = [('"a"', '"b"'), ('"b"', '"a"'), ('device_id = "b"', 'devce_id = "b"'), ('"b"', '"b/"')]


@pytest.mark.parametrize(
    ("text", "typo"),
    [(WARD, typo) for typo in TYPOS + ID_TYPOS]
    + [(re.sub("device_id.*\n", "", WARD), typo) for typo in TYPOS],
)
def test_a_typo_leaves_each_camera_as_it_was(tmp_path, text, typo):
    good, _ = load(tmp_path, text)
    for _ in range(2):
        config, problems = load(tmp_path, text.replace(*typo))
        assert config.camera == good.camera and "keeps its last good" in problems[0]
    assert load(tmp_path, text) == (good, [])


def test_a_new_camera_runs_beside_a_fault_and_never_on_anothers_source(tmp_path):
    load(tmp_path, WARD)
    more = '[[camera]]\nsource = "sim:"\n[[camera]]\ndevice_id = "d"\nsorce = "sim:"'
    sources = [camera.source for camera in load(tmp_path, WARD + more)[0].camera]
    assert sources == [("sim:depth",), ("sim:thermal",), ("sim:",), ()]


def test_a_camera_that_is_deleted_from_a_sound_file_stops(tmp_path):
    load(tmp_path, WARD)
    assert len(load(tmp_path, WARD.rpartition("[[camera]]")[0])[0].camera) == 1


def test_an_alert_names_the_fault(service, tmp_path):
    path, url = tmp_path / "a.toml", f"alert:json://{service.address}"
    for key in ("out", "outt"):
        path.write_text(f'seconds = 1\n[[camera]]\nsource = "sim:depth"\n{key} = "{url}"')
        breathcam("run", "--config", path, "--unattended")
    (alert,) = service.taken
    assert "unknown key 'outt'" in alert["message"]


def test_format_1_opens(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(SAMPLES / "last-config-1.json", tmp_path / "state/last-config.json")
    assert load(tmp_path, "[")[0] == Config(
        source=("sim:depth",), apnea_after=20, zones={"bed": [0, 0, 1, 1]}
    )


def test_a_boot_partition_for_root_alone_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "firmware")  # root may read all
    assert "firmware is for root alone" in load(tmp_path, GOOD)[1][0]


def test_the_rest_runs_and_the_page_and_the_broker_are_told(broker, start, tmp_path):
    messages, port, path = broker.start().subscribe(), free_port(), tmp_path / "a.toml"
    urls = [broker.url, f"http://127.0.0.1:{port}", "absent/a.csv", "mqtt://u:secret@127.0.0.1"]
    keys = 'model = "absent.onnx"\napnea_after = 2\ncalibration = "a.toml"\nspeed = 20'
    path.write_text(f'source = ["sim:depth", "lepten:"]\nout = {json.dumps(urls)}\n{keys}')
    assert_refused(breathcam("run", "--config", path), "apnea_after must be")
    process = start("run", "--config", path, "--unattended")
    wait_until(
        lambda: any(reading["rr"] for reading in messages.json("reading")) and listening(port)
    )
    problems = messages.json("health")[-1]["problems"]
    for words in (LOUD, "absent.onnx", "lepten:", "absent/a.csv", "password_file"):
        assert words in str(problems)
    with urlopen(f"http://127.0.0.1:{port}/state") as response:
        assert json.load(response)["devices"][0]["problems"] == problems
    process.terminate()
    assert (process.wait(), len(problems)) == (0, 6)
    assert "secret" not in process.stderr.read() + str(problems)


def test_with_no_source_that_works_it_is_a_sensor_fault():
    done = breathcam("run", "lepten:", "--unattended", "--seconds", 5.5)
    assert (done.returncode, rows(done.stdout)[-1]["status"]) == (0, "sensor_fault")


def test_an_output_is_tried_again_until_it_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(output_manager, "RETRY_S", 0)
    own = output_manager.OutputManager(forgiving=True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        unit = a_unit(tmp_path, out=(f"http://127.0.0.1:{taken.getsockname()[1]}",))
        own.connect([unit])
        assert "cannot serve" in own.problems(unit)[0]
    wait_until(lambda: own.deliver(unit, [a_reading()], 0) and not own.problems(unit))
    own.close(real_time=True)
