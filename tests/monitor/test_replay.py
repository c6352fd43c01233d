"""A stored trace and stored answers of the model through the monitor, against stored readings.

The trace is a simulated depth camera's: a sleeper who turns over at 30 s, and stops breathing from
70 to 100 s. The answers are those that release 0.2.0's model gave. After a change of the monitor
that is meant, renew the readings with `pytest tests/monitor/test_replay.py --renew`, and read
their diff.
"""

import json

import numpy as np
import pytest

from breathcam.inference.model import ModelOutput
from breathcam.sensors.trace import read_seconds
from tests.helpers import SAMPLES, rows
from tests.monitor.script import scripted_monitor

STORED = SAMPLES / "replay.jsonl"
UNSTEADY = ("schema", "device", "run", "seq", "time", "zone")


def replay():
    with np.load(SAMPLES / "replay-answers.npz") as file:
        answers = zip(*(file[name].astype(np.float32) for name in ModelOutput._fields))
        stored = dict(zip(file["t"], answers))
    monitor = scripted_monitor(lambda t, _: stored[t], no_rate_after=20)
    for second in read_seconds(SAMPLES / "trace-1.trace"):
        (reading,) = monitor._advance(second)
        fields = {key: value for key, value in reading.to_dict().items() if key not in UNSTEADY}
        yield fields | {"alarms": " ".join(reading.alarms)}


def test_the_readings_are_those_stored(request):
    found = list(replay())
    if request.config.getoption("--renew"):
        STORED.write_text("".join(json.dumps(row, separators=",:") + "\n" for row in found))
    assert {"starting", "pause", None} <= {row["reason"] for row in found}
    assert {row["status"] for row in found[92:100]} == {"no_breathing"}
    for row, stored in zip(found, rows(STORED.read_text()), strict=True):
        assert row == pytest.approx(stored, abs=0.11)
