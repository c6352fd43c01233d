"""A trace of release 0.3.0 through the shipped model and tracker, against stored readings.

The trace is a simulated depth camera's: a sleeper who turns over at 30 s, and stops breathing from
70 to 100 s. After a change of the monitor or its weights that is meant, renew the readings with
`pytest tests/monitor/test_replay.py --renew`, and read their diff.
"""

import json

import pytest

from breathcam import readings
from tests.helpers import SAMPLES, rows

STORED = SAMPLES / "replay.jsonl"
UNSTEADY = ("schema", "device", "run", "seq", "time", "zone")


def replay():
    for reading in readings(SAMPLES / "trace-1.trace", no_rate_after=20, backend="onnxruntime"):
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
