"""The shipped model on outside data, which it was never trained on."""

import json
from pathlib import Path

import numpy as np
import pytest

from breathcam import readings
from breathcam.api import open_core
from breathcam.features.series import MOTION, History, grid_places
from breathcam.monitor.view import View
from breathcam.outputs.events import Events
from breathcam.sensors import open_source
from breathcam.simulator.breathing import CURVE_HZ, Curve, breathe
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from tests.helpers import Pty, breathcam, rows, wait_until, watch


def test_real_cot_camera_series(data):
    errors, truths, seconds = [], [], 0
    for path in sorted((data / "series").glob("*.npz")):
        with np.load(path) as file:
            motion, marks = file["motion"].astype(np.float32), file["breaths_s"]
        history = History(np.tile(grid_places(12, 16, MOTION), (2, 1)), steps=400)
        for step, change in enumerate(motion):
            history.add((step + 0.5) / 4, (step + 1.5) / 4, change.ravel())
        monitor = open_core()
        for t in range(1, 59):
            (finding,) = monitor.judge(t, View(t, history.window(t)))
            seconds += t >= 20
            if t >= 20 and finding.rr:
                ends = np.clip([t - 32, t], marks[0], marks[-1])
                counts = np.interp(ends, marks, np.arange(len(marks)))
                truths.append(60 * np.ptp(counts) / np.ptp(ends))
                errors.append(abs(finding.rr - truths[-1]))
    assert seconds == 390
    assert len(errors) / seconds >= 0.7
    assert np.mean(errors) <= 0.7
    assert np.mean(np.array(errors) > np.maximum(3, 0.1 * np.array(truths))) <= 0.02


def test_real_video_reaches_a_broker_and_a_serial_port(data, broker):
    messages, port = broker.start().subscribe(), Pty()
    outputs = ["--out", "-", "--out", broker.url, "--out", f"serial:{port.path}"]
    printed = rows(breathcam("run", data / "real/tshirt.mp4", *outputs).stdout)
    wait_until(lambda: b"offline" in messages.on("availability"))
    assert messages.json("/main/reading") == rows(port.read().decode()) == printed
    assert printed[-1]["rr"] == pytest.approx(15, abs=1)


def test_no_recording_of_an_empty_scene_gets_a_rate(data):
    cases = json.loads((data / "cases.json").read_text())["cases"]
    cases = [case for case in cases if case["group"].endswith("nobody")]
    assert cases
    for case in cases:
        (span,) = case["expect"]
        found = [r for r in readings(data / case["file"]) if span["from"] <= r.t <= span["to"]]
        assert {reading.status for reading in found} <= set(span["status"]), Path(case["file"]).name


def test_made_recordings_give_their_reasons_and_one_who_leaves_is_missed_once(data):
    names = "apnea_short", "fidgeting", "photo_clock"
    found = {reading.reason for name in names for reading in readings(data / f"made/{name}.mp4")}
    assert {"starting", "pause", "movement", "not_found"} <= found
    events = Events()
    missed = [
        event for reading in readings(data / "made/leaves.mp4") for event in events.of(reading)
    ]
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
