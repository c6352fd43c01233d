import shutil
import sqlite3
from contextlib import closing
from itertools import product

import pytest

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.web.nights import history
from tests.alarms.script import Script
from tests.helpers import SAMPLES, a_reading, a_unit


@pytest.fixture(autouse=True)
def unset_clock(monkeypatch):
    monkeypatch.setattr(history, "is_synchronised", lambda: False)


def keeper(folder, query=""):
    output = make_output(f"history:{query}", a_unit(folder))
    output.open()
    return output


def column(folder, query):
    with closing(sqlite3.connect(folder / "history.sqlite")) as db:
        return [value for (value,) in db.execute(query)]


def test_readings_wait_and_an_event_is_written_at_once(tmp_path):
    output = keeper(tmp_path)
    output.write((readings := Script().play("op").readings)[0], 0)
    assert column(tmp_path, "SELECT t FROM readings") == []
    output.write(readings[1], 0)
    assert column(tmp_path, "SELECT t FROM readings") == [1, 2]
    assert column(tmp_path, "SELECT event FROM events") == ["no_breathing"]
    assert column(tmp_path, "SELECT priority FROM alarms") == ["high"]


@pytest.mark.parametrize(("synchronised", "kept"), [(False, list(range(101, 201))), (True, [])])
def test_it_is_bounded_by_number_and_with_a_sound_clock_by_age(
    tmp_path, monkeypatch, synchronised, kept
):
    monkeypatch.setattr(history, "is_synchronised", lambda: synchronised)
    with closing(keeper(tmp_path, f"?days={100 / 86400}")) as output:
        for seq in range(200):
            output.write(a_reading(seq, time="2020-01-01T00:00:00Z"), 0)
    assert column(tmp_path, "SELECT t FROM readings") == kept


def test_a_short_run_of_one_zone_costs_the_others_nothing(tmp_path):
    for run, zones, seconds in ("a", "xyz", 100), ("b", "x", 3):
        with closing(keeper(tmp_path, f"?days={100 / 86400}")) as output:
            for seq, zone in product(range(seconds), zones):
                output.write(a_reading(seq, run=run, zone=zone), 0)
    counts = "SELECT count(*) FROM readings JOIN runs ON id = readings.run GROUP BY zone"
    assert column(tmp_path, counts) == [100, 100, 100]


def test_one_of_release_0_2_0_is_added_to(tmp_path):
    shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / "history.sqlite")
    (before,) = column(tmp_path, "SELECT count(*) FROM readings")
    keeper(tmp_path).write(Script().play("p").readings[0], 0)
    assert column(tmp_path, "SELECT count(*) FROM readings") == [before + 1]


def test_a_damaged_one_is_set_aside_and_a_newer_one_is_left_alone(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"junk" * 999)
    keeper(tmp_path)
    assert (tmp_path / "history.damaged").read_bytes() == b"junk" * 999
    column(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer"):
        keeper(tmp_path)
