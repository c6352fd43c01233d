"""A night on a unit that is left on all day."""

import shutil
from datetime import datetime

import pytest
from msgspec.structs import replace

from breathcam.text.clock import iso, timestamp
from breathcam.text.timezones import use_zone
from breathcam.web.nights import report
from breathcam.web.nights.history import NAME, History
from breathcam.web.nights.renames import Span, latest_names
from tests.alarms.script import Script
from tests.helpers import SAMPLES, a_reading

EMPTY = {"status": "no_signal", "reason": "not_found", "rr": None}
MOVING = {"status": "motion", "reason": "movement", "rr": None}
DEAD = {"status": "sensor_fault", "reason": "no_frames", "rr": None}
PAUSED = {"status": "no_breathing", "reason": "pause", "rr": None, "since_breath": 17}


def written(path, readings):
    if path.name == NAME:
        History(path).add(readings)
    else:
        path.write_bytes(b"\n".join(reading.to_json() for reading in readings))
    return report.load(path)


def day(start, *parts):
    kinds = [kind for seconds, kind in parts for _ in range(seconds)]
    return [a_reading(seq, time=iso(start + seq), **kind) for seq, kind in enumerate(kinds)]


@pytest.mark.parametrize("name", [NAME, "a.jsonl"])
def test_shares_are_of_the_time_in_bed_and_a_dead_sensor_counts_against_them(tmp_path, name):
    parts = (3000, EMPTY), (900, {}), (20, MOVING), (80, EMPTY), (600, {}), (400, EMPTY), (300, {})
    start = datetime(2026, 10, 20, 1).timestamp()
    found = written(tmp_path / name, day(start, *parts, (100, DEAD), (3000, EMPTY)))
    (own,) = report.summary(found)["zones"]
    assert (own["in_bed_s"], len(own["in_bed"]), own["movements"]) == (2000, 2, 1)
    assert own["unmeasured_in_bed_s"] == {"no_frames": 100, "not_found": 80, "movement": 20}
    assert found.glances[0].measured == 0.9 and "<b>90&nbsp;%" in report.page(found)


def test_each_alarm_is_listed_with_when_it_was_answered(tmp_path):
    bed = Script().play("o" + "f" * 1080).command("acknowledge").play("fo" + "p" * 30)
    readings = bed.command("acknowledge").play("p" * 10 + "oo" + "f" * 5).readings
    found = written(tmp_path / NAME, readings)
    alarms = report.summary(found)["zones"][0]["alarms"]
    waits = [
        one["answered"] and timestamp(one["answered"]) - timestamp(one["start"]) for one in alarms
    ]
    assert waits == [1080, 30, None] and "18 min" in report.page(found)
    assert [one["ended_by"] for one in alarms] == ["acknowledged", "recovered", None]


def test_every_pause_is_printed_and_the_hour_that_repeats_is_told_apart(tmp_path):
    use_zone("Europe/London")
    try:
        parts = [(1, PAUSED), (359, {})] * 11 + [(1, PAUSED)]
        text = report.page(written(tmp_path / NAME, day(timestamp("2026-10-25T00:09:30Z"), *parts)))
    finally:
        use_zone(None)
    assert text.count("<li>") == 12 and "<details" not in text
    assert "01:09:15 BST" in text and "01:09:15 GMT" in text and "the longest at least" in text


@pytest.mark.parametrize(
    ("before", "after", "told", "names"),
    [
        ("a", "b", None, "b"),
        ("a", "b", {}, "a"),
        ("ab", "ac", None, "ab"),
        ("ab", "ac", {"a": "a", "b": "c"}, "ac"),
        ("ab", "ab", {"a": "b", "b": "a"}, "ba"),
        ("ab", "b", {"a": "b"}, ["b", "b (earlier)"]),
    ],
)
def test_beds_are_joined_as_was_told_and_in_doubt_kept_apart(before, after, told, names):
    spans = [Span("d", "1", zone, 0, 9) for zone in before] + [
        Span("d", "2", z, 10, 19) for z in after
    ]
    found = latest_names(spans, {} if told is None else {("d", "2"): told})
    assert [found["d", "1", zone] for zone in before] == list(names)


def test_a_history_of_an_earlier_release_takes_a_rename(tmp_path):
    history = History(shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / NAME))
    (run, *_), nights = history.runs(), history.nights()
    later = a_reading(device=run.device, run="next", zone="new", time=iso(run.span[1] + 1))
    history.add([replace(later, renamed=((run.zone, "new"),))])
    assert history.names(history.runs())[run.device, run.name, run.zone] == "new"
    assert history.nights() == nights
