"""Stored series through the model and the monitor, against stored readings.

The series are a simulated depth camera's: a sleeper who turns over at 30 s, and stops breathing
from 70 to 100 s. After a change that is meant, renew the readings with
`pytest tests/monitor/test_replay.py --renew`, and read their diff.
"""

import json

import numpy as np
import pytest

from breathcam.api import open_core
from breathcam.features.series import STEP_HZ, STEPS, gather, right_align
from breathcam.monitor.view import View
from tests.helpers import SAMPLES, rows

STORED = SAMPLES / "replay.jsonl"
UNSTEADY = ("schema", "device", "run", "seq", "time", "zone")


def replay():
    core = open_core(backend="onnxruntime", no_rate_after=20)
    with np.load(SAMPLES / "replay.npz") as file:
        series, places = file["series"].astype(np.float32), file["places"]
    for t in range(1, series.shape[1] // STEP_HZ + 1):
        shown = series[:, : t * STEP_HZ][:, -STEPS:]
        seen = right_align(np.ones(shown.shape[1]), STEPS)
        (reading,) = core.judge(t, View(t, gather(right_align(shown, STEPS), places, seen)))
        fields = {key: value for key, value in reading.to_dict().items() if key not in UNSTEADY}
        yield fields | {"alarms": " ".join(reading.alarms)}


def test_the_readings_are_those_stored(request):
    found = list(replay())
    if request.config.getoption("--renew"):
        STORED.write_text("".join(json.dumps(row, separators=",:") + "\n" for row in found))
    assert {"starting", "pause", None} <= {row["reason"] for row in found}
    # Processors round INT8 a little differently.
    for row, stored in zip(found, rows(STORED.read_text()), strict=True):
        assert row == pytest.approx(stored, abs=0.31)
