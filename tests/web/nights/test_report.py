import json
import re
import time
import tracemalloc
from datetime import date, datetime, timezone
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.text.clock import local, timestamp
from breathcam.web.nights import report
from breathcam.web.nights.history import History
from tests.alarms.script import Script
from tests.helpers import SAMPLES, a_reading, a_unit, assert_refused, breathcam

MIDNIGHT = datetime(2026, 10, 25, tzinfo=timezone.utc).timestamp()  # summer time ends at 1
PAUSED = {"status": "no_breathing", "rr": None, "reason": "pause"}
MOVING = {"status": "motion", "rr": None, "reason": "movement"}


def night(start=MIDNIGHT - 100, step=0, **fields):
    """200 s, with a pause from 60 to 90, 10 s of movement and 20 s without readings."""
    for seq in (seq for seq in range(200) if not 150 <= seq < 170):
        at = datetime.fromtimestamp(start + seq + 1 + step * (seq < 50), timezone.utc)
        own = PAUSED | {"since_breath": seq - 57.0} if 75 <= seq < 91 else {}
        own = MOVING if 120 <= seq < 130 else own
        yield a_reading(seq, time=at.isoformat().replace("+00:00", "Z"), **own | fields)


def write(path, readings):
    url = "history:?days=3650" if path.name == "history.sqlite" else str(path)
    output = make_output(url, a_unit(path.parent))
    for reading in readings:
        output.write(reading, 0)
    output.close()
    return path


def figures(path, *arguments):
    return report.summary(report.load(path, *arguments))["zones"]


@pytest.mark.parametrize("step", [0, -3600, -MIDNIGHT / 2])
@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "history.sqlite"])
def test_the_figures_of_a_worked_example_whatever_the_clock_did(tmp_path, name, step):
    (found,) = figures(write(tmp_path / name, night(step=step)))
    assert (found["start"], found["seconds"]) == ("2026-10-24T23:58:20Z", 200)
    assert (found["measured_s"], found["rate"]["median"]) == (154, 14.8)
    assert found["unmeasured_s"] == {"no_readings": 20, "pause": 16, "movement": 10}
    assert found["pauses"] == [{"start": "2026-10-24T23:59:20Z", "length_s": 30, "end_seen": True}]


@pytest.mark.parametrize(
    ("after", "length_s", "seen"),
    [("mm" + "n" * 58, 23, False), ("f" * 6 + "n" * 4 + "p" * 50, 82, True), ("n" * 9, 22, True)],
)
def test_only_breathing_ends_a_pause(tmp_path, after, length_s, seen):
    readings = Script().play("o" * 30 + "p" * 10 + after + "oo").readings
    (found,) = figures(write(tmp_path / "a.csv", readings))[0]["pauses"]
    assert (found["length_s"], found["end_seen"]) == (length_s, seen)


@pytest.mark.parametrize("share", [0.2, 0.4, 0.6, 0.8, 0.99])
def test_a_damaged_page_loses_its_own_rows_alone(tmp_path, share):
    path = write(tmp_path / "history.sqlite", Script().play("o" * 3000).readings)
    data = bytearray(path.read_bytes())
    at = 4096 * int(share * len(data) / 4096)
    data[at : at + 4096] = b"\xff" * 4096
    path.write_bytes(data)
    (found,) = figures(path)
    assert 2900 < found["measured_s"] <= 3000 and "damaged" in found["note"]
    assert "damaged" in report.page(report.load(path))


def test_zones_runs_and_devices_are_kept_apart_and_repeats_count_once(tmp_path):
    runs = night(), night(), night(run="b"), night(zone="cot"), night(device="other")
    found = figures(write(tmp_path / "a.jsonl", (r for run in runs for r in run)))
    assert [(one["device"], one["zone"], one["seconds"], len(one["pauses"])) for one in found] == [
        ("other", "main", 200, 1),
        ("unit", "cot", 200, 1),
        ("unit", "main", 400, 2),
    ]


def test_a_night_is_chosen_by_its_evening_and_a_repeated_hour_shows_twice(tmp_path, monkeypatch):
    runs = night(), night(MIDNIGHT + 9000, run="b"), night(MIDNIGHT + 86400, run="c")
    path = write(tmp_path / "a.jsonl", (r for run in runs for r in run))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        page = report.page(report.load(path, date(2026, 10, 24)))
    time.tzset()
    assert re.findall(r">(\d\d:\d\d)<", page) == [
        "02:00",
        "02:30",
        "02:00",
        "02:30",
        "03:00",
        "03:30",
    ]


def test_a_gap_is_drawn_as_a_gap_and_a_name_stays_text(tmp_path):
    page = report.page(report.load(write(tmp_path / "a.jsonl", night(zone="<img src=x>"))))
    assert page.count("<polyline") == 4 and "not a medical device" in page
    assert "<img" not in page and "&lt;img src=x&gt;" in page
    assert not re.search("https?:|<script", page)


@pytest.mark.parametrize("name", ["readings-0.1.0.jsonl", "readings-0.1.0.csv", "history-1.sqlite"])
def test_what_earlier_releases_kept_opens(name):
    (found,) = figures(SAMPLES / name)
    assert found["measured_s"] > 5 and "starting" in found["unmeasured_s"]
    assert [pause["length_s"] for pause in found["pauses"]] == pytest.approx([22], abs=3)


def test_a_csv_that_a_spreadsheet_saved_gives_the_same(tmp_path):
    path = write(tmp_path / "a.csv", night())
    wanted, text = figures(path), path.read_text().replace(",", ";").replace(".", ",")
    text = re.sub(r"2026-10-(\d\d)T([\d:]+)Z", r"\1.10.2026 \2", text).replace("status", "Status")
    path.write_text(f"Last night\n\n{text}", "utf-16", newline="\r\n")
    assert figures(path) == wanted
    path.write_text(text.replace("24.10.", "04.10."))
    with pytest.raises(InputError, match="both ways"):
        figures(path)


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("texts")
    return [write(folder / name, night()).read_bytes() for name in ("a.jsonl", "a.csv")]


@given(st.booleans(), st.floats(0.1, 1), st.integers(0, 300), st.binary(max_size=4))
def test_a_file_that_is_cut_or_torn_anywhere_gives_the_rest(
    tmp_path_factory, texts, csv, share, torn, junk
):
    path, text = tmp_path_factory.getbasetemp() / "torn", texts[csv]
    at = int(share * len(text))
    path.write_bytes(text[:at] + junk + b"\n" + text[at + torn :])
    assert 145 <= sum(zone["measured_s"] for zone in figures(path)) <= 154
    assert "<polyline" in report.page(report.load(path))


def test_the_command_writes_the_page_and_refuses_what_holds_no_readings(tmp_path):
    path = write(tmp_path / "a.csv", night())
    done = breathcam("report", path, "--out", tmp_path / "night.html", "--json")
    assert json.loads(done.stdout)["zones"] == figures(path)
    assert "1 pause" in (tmp_path / "night.html").read_text()
    assert_refused(breathcam("report", tmp_path / "night.html", "--json"), "holds no readings")
    assert_refused(breathcam("report", path, "--out", path), "must end in .html")


@pytest.mark.parametrize("name", ["a.csv", "history.sqlite"])
def test_a_bed_is_one_bed_however_its_zone_was_renamed(tmp_path, name):
    first = list(night(MIDNIGHT - 200, run="first"))[:11]
    (found,) = figures(write(tmp_path / name, [*first, *night(zone="cot")]))
    assert (found["zone"], found["seconds"], len(found["pauses"])) == ("cot", 300, 1)


@pytest.mark.parametrize("name", ["a.csv", "history.sqlite"])
def test_a_pause_across_noon_counts_once_and_whole(tmp_path, name):
    path = write(tmp_path / name, night(datetime(2026, 10, 20, 12).timestamp() - 82))
    before, after = (figures(path, date(2026, 10, day))[0]["pauses"] for day in (19, 20))
    assert ([pause["length_s"] for pause in before], after) == ([30], [])
    assert [one.pauses for one in report.load(path, date(2026, 10, 20)).glances] == [0, 1]


def test_the_default_is_the_last_night_with_a_morning_and_it_has_30_at_a_glance(tmp_path):
    starts = [datetime(2026, 9, 1, 3).timestamp() + 86400 * day for day in range(33)]
    runs = [night(at, run=str(at)) for at in (*starts, starts[-1] + 10 * 3600)]
    found = report.summary(report.load(write(tmp_path / "history.sqlite", chain(*runs))))
    assert found["zones"][0]["seconds"] == 200 and len(found["nights"]) == 30
    newest = {"night": "2026-10-02", "median": 14.8, "measured": 0.77, "pauses": 1}
    assert found["nights"][0] == newest | {"device": "unit", "zone": "main"}


def test_a_night_of_eight_zones_takes_little_memory(tmp_path):
    history, start = History(tmp_path / "history.sqlite"), datetime(2026, 10, 20, 12).timestamp()
    history.add([a_reading(zone=f"bed{number}") for number in range(8)])
    with history.open() as db:  # a sixth of a night, in a sixth of the 50 MB
        db.execute("DELETE FROM readings")
        rows = ((start + t, run, t) for run in range(1, 9) for t in range(1, 14400))
        db.executemany(
            "INSERT INTO readings VALUES (?, ?, ?, 'ok', NULL, 15, 14, 16, 1, NULL)", rows
        )
    report.page(report.load(SAMPLES / "history-1.sqlite"))
    tracemalloc.start()
    page = report.page(report.load(history.path))
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert page.count("<section>") == 8 and peak < 50e6 / 6


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: re.sub("(?m)^(.+)$", r'"\1";;', text),
        lambda text: re.sub(r"2026-10-(\d\d)T(\d\d:\d\d)[\d:.]+Z", r"\1/10/2026 \2", text),
    ],
    ids=["in one column", "without seconds"],
)
def test_what_a_spreadsheet_has_reshaped_gives_the_same(tmp_path, saved):
    wanted = figures(path := write(tmp_path / "a.csv", night()))
    path.write_text(saved(path.read_text()))
    assert figures(path) == wanted


def test_what_a_spreadsheet_has_spoilt_is_named(tmp_path):
    text = (path := write(tmp_path / "a.csv", night())).read_text()
    path.write_text(text.replace("14.8", "14-Aug", 20))
    assert "20 readings were left out, since a spreadsheet" in report.page(report.load(path))
    for data, words in {
        re.sub(r"2026-10-\d\dT([\d:]+)Z", r"\1", text).encode(): "lost their dates",
        b"PK\x03\x04" + bytes(99): "save it as CSV",
    }.items():
        path.write_bytes(data)
        with pytest.raises(InputError, match=words):
            report.load(path)


@pytest.mark.parametrize("order", [1, -1])
def test_a_csv_without_its_run_column_gives_the_same_report(tmp_path, order):
    whole = write(tmp_path / "a.csv", [*night(), *night(MIDNIGHT + 200, run="0f0f0f0f")])
    header, *lines = (line.split(",") for line in whole.read_text().splitlines())
    at = header.index("run")
    cut = "".join(",".join(row[:at] + row[at + 1 :]) + "\n" for row in [header, *lines[::order]])
    (tmp_path / "b.csv").write_text(cut)
    assert report.summary(report.load(tmp_path / "b.csv")) == report.summary(report.load(whole))


def test_a_pause_has_one_start_in_its_alarm_and_in_the_report(tmp_path):
    script = Script().play("o" * 40 + "p" + "o" * 5)
    found = report.load(write(tmp_path / "a.jsonl", script.readings))
    since = timestamp(script.readings[40].alarm_changes[0].since)
    assert timestamp(report.summary(found)["zones"][0]["pauses"][0]["start"]) == int(since)
    assert local(since) in report.page(found)


def test_what_is_no_night_is_refused_quickly(tmp_path):
    zones = b"".join(a_reading(zone=f"z{number}").to_json() + b"\n" for number in range(20_000))
    (tmp_path / "a.jsonl").write_bytes(zones)
    assert_refused(breathcam("report", tmp_path / "a.jsonl", "--json"), "over 1024 zones")
    assert_refused(breathcam("report", "/dev/zero", "--json"), "is a device")
    assert_refused(breathcam("report", "--night", "9999-12-31"), "in a year from")
