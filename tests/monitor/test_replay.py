"""Traces of release 0.3.0 through the shipped model and tracker, against stored readings.

Each is of a simulated sleeper who stops breathing once. The depth camera's also turns over at 30 s.
After a change of the monitor or its weights that is meant, renew the readings with
`pytest tests/monitor/test_replay.py --renew`, and read their diff.
"""

import json

import pytest

from breathcam import readings
from tests.helpers import SAMPLES, rows

UNSTEADY = ("schema", "device", "run", "seq", "time", "zone")


def replay(trace):
    for reading in readings(SAMPLES / f"{trace}.trace", no_rate_after=20, backend="onnxruntime"):
        fields = {key: value for key, value in reading.to_dict().items() if key not in UNSTEADY}
        yield fields | {"alarms": " ".join(reading.alarms)}


@pytest.mark.parametrize(
    ("trace", "paused"),
    [
        ("trace-1", slice(92, 100)),
        ("trace-1-rgb", slice(45, 49)),
        ("trace-1-thermal", slice(45, 49)),
    ],
)
def test_the_readings_are_those_stored(request, trace, paused):
    found, path = list(replay(trace)), SAMPLES / f"{trace}.jsonl"
    if request.config.getoption("--renew"):
        path.write_text("".join(json.dumps(row, separators=",:") + "\n" for row in found))
    assert {"starting", "pause", None} <= {row["reason"] for row in found}
    assert {row["status"] for row in found[paused]} == {"no_breathing"}
    for row, stored in zip(found, rows(path.read_text()), strict=True):
        assert row == pytest.approx(stored, abs=0.11)
