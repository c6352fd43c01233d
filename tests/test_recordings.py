"""The whole product on outside data. docs/training.md names the four files that it trained on."""

import json
from pathlib import Path

import numpy as np
import pytest

from breathcam import readings
from breathcam.sensors import open_source
from breathcam.simulator.breathing import CURVE_HZ, Curve, breathe
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from tests.helpers import Pty, breathcam, rows, wait_until, watch


def errors_and_seconds(data, group):
    """Of the whole product, against the marked breaths of the last 32 s."""
    errors, seconds = [], 0
    for case in cases(data, group):
        (span,) = case["expect"]
        marks = np.unique(span["breaths"])  # one belt has a breath marked twice
        judged = [r for r in readings(data / case["file"]) if span["from"] <= r.t <= span["to"]]
        seconds += len(judged)
        for reading in (reading for reading in judged if reading.rr):
            ends = np.clip([reading.t - 32, reading.t], marks[0], marks[-1])
            truth = 60 * np.ptp(np.interp(ends, marks, np.arange(len(marks)))) / np.ptp(ends)
            errors.append(abs(reading.rr - truth))
    return errors, seconds


def cases(data, *groups):
    found = json.loads((data / "cases.json").read_text())["cases"]
    found = [case for case in found if case["group"] in groups]
    assert found
    return found


@pytest.mark.parametrize(
    ("group", "mae", "coverage"), [("sleepers-real", 0.4, 0.93), ("sleepers-adults", 0.7, 0.85)]
)
def test_a_real_infant_in_a_cot_and_a_real_adult_under_a_lamp(data, group, mae, coverage):
    errors, seconds = errors_and_seconds(data, group)
    assert len(errors) / seconds >= coverage
    assert np.mean(errors) <= mae and max(errors) < 3


def test_real_video_reaches_a_broker_and_a_serial_port(data, broker):
    messages, port = broker.start().subscribe(), Pty()
    outputs = ["--out", "-", "--out", broker.url, "--out", f"serial:{port.path}"]
    printed = rows(breathcam("run", data / "real/tshirt.mp4", *outputs).stdout)
    wait_until(lambda: b"offline" in messages.on("availability"))
    assert messages.json("/main/reading") == rows(port.read().decode()) == printed
    assert printed[-1]["rr"] == pytest.approx(15, abs=1)


def test_no_recording_of_an_empty_scene_gets_a_rate(data):
    for case in cases(data, "camera-nobody", "thermal-nobody", "depth-nobody", "rhythms-real"):
        (span,) = case["expect"]
        found = [r for r in readings(data / case["file"]) if span["from"] <= r.t <= span["to"]]
        assert {reading.status for reading in found} <= set(span["status"]), Path(case["file"]).name


def test_made_recordings_give_their_reasons_and_one_who_leaves_is_missed_once(data):
    names = "apnea_short", "fidgeting", "photo_clock"
    found = {reading.reason for name in names for reading in readings(data / f"made/{name}.mp4")}
    assert {"starting", "pause", "movement", "not_found"} <= found
    missed = [event for reading in readings(data / "made/leaves.mp4") for event in reading.events]
    assert [(event.event, event.reason) for event in missed] == [("no_rate", "not_found")]


def test_an_azure_kinect_recording_opens_as_depth(data):
    (frame,) = open_source(str(data / "real/azure_kinect_1frame.mkv")).read()
    assert (frame.sensor, frame.image.shape) == ("depth", (576, 640))
    assert 500 < np.median(frame.image[frame.image > 0]) < 4000


@pytest.mark.parametrize(("name", "start_s"), [("santafe_b1", 1175), ("santafe_b2", 4000)])
def test_a_real_sleepers_apneas_show_in_a_scene_that_they_drive(data, name, start_s):
    with np.load(data / f"waveforms/{name}.npz") as file:
        t = np.arange(600 * CURVE_HZ) / CURVE_HZ
        trace = np.interp(start_s + t, np.arange(len(file["resp"])) / file["resp_hz"], file["resp"])
    volume = (trace - np.median(trace)) / np.ptp(np.percentile(trace, [5, 95]))
    rng = np.random.default_rng(0)
    lead = (
        40 * CURVE_HZ
    )  # ordinary breaths first, as in a night; gasps alone are slow to be followed
    volume[:lead] = breathe(rng, 40, 15).volume[:lead] - 0.5
    person = act(rng, Curve(t, volume, t, np.ones(len(t), bool)))
    found = watch(Depth(fps=5).film(rng, [person], 599), apnea_after=10)
    alarms = [int(reading.t * CURVE_HZ) for reading in found if reading.status == "no_breathing"]
    swings = [np.ptp(volume[at - 9 * CURVE_HZ : at - 4 * CURVE_HZ]) for at in alarms]
    assert np.sum(np.diff(alarms, prepend=0) > 10 * CURVE_HZ) >= 4
    assert np.median(swings) < 0.3
