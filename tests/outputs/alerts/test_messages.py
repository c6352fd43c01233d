from breathcam.outputs.alerts.messages import Messages
from tests.helpers import a_reading

FIELDS = {
    "o": {},
    "p": {"status": "no_breathing", "rr": None, "reason": "pause", "since_breath": 16.0},
    "m": {"status": "motion", "rr": None, "reason": "movement"},
    "f": {"status": "sensor_fault", "rr": None, "reason": "no_frames"},
}


def told(seconds):
    messages = Messages()
    readings = (a_reading(seq, zone="cot", **FIELDS[kind]) for seq, kind in enumerate(seconds))
    return [(reading.seq, message) for reading in readings for message in messages.of(reading)]


def kinds(seconds):
    return [(at, message.kind) for at, message in told(seconds)]


def test_a_pause_is_urgent_each_minute_and_its_end_is_told():
    seconds = "o" * 5 + "p" * 130 + "o"
    assert kinds(seconds) == [(5, "failure"), (65, "failure"), (125, "failure"), (135, "success")]
    body = told(seconds)[1][1].body
    assert body.startswith("unit, cot: no breathing seen since ") and "for 76 s now" in body


def test_an_end_without_breaths_is_no_relief():
    assert "no rate yet; go and look" in told("ppm")[-1][1].body


def test_a_flapping_fault_does_not_flood():
    assert kinds("fo" * 200 + "o" * 300) == [
        (0, "warning"),
        (1, "success"),
        (2, "warning"),
        (699, "success"),
    ]


def test_a_pause_that_comes_back_is_told_at_once_and_then_each_minute():
    found = kinds(("p" * 5 + "o" * 15) * 8 + "o" * 60)
    assert [at for at, kind in found if kind == "failure"] == [0, 20, 80, 140]
    assert [at for at, kind in found if kind == "success"] == [5, 205]
