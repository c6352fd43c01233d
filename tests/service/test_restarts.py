"""Breathers and their pauses through restarts and changes of settings, on a scripted night."""

import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import cv2
import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from breathcam import Frame, Monitor
from breathcam.inference.model import load_model
from breathcam.monitor.store import TrackStore
from breathcam.outputs.unit import Command
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service import camera as camera_module
from breathcam.service.camera import Camera
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import ConfigFaults
from breathcam.service.device import Device
from breathcam.service.output_manager import OutputManager
from breathcam.simulator import camera as simulated
from tests.helpers import SAMPLES, statuses, watch
from tests.monitor.script import Script, first_in
from tests.monitor.test_zone import PLACEMENTS, film, someone

NIGHT_S, NOON = 100, 1767268800.0
BABY, PARENT = 31, 13


@cache
def night(pausing):
    people = [someone(BABY, NIGHT_S, [(40, 78)] * pausing), someone(PARENT, NIGHT_S)]
    return people, list(film(people, NIGHT_S))


class Unit:
    """An unattended camera that can be stopped at any second, and goes on from there."""

    def __init__(self, folder, sleepers, frames, **config):
        self.script, self._frames, self.readings = Script(sleepers, PLACEMENTS[:2]), frames, {}
        self.config = Config(state_dir=str(folder), device_id="cot", **config)
        self.t, self.off_s = 0, 0

    def run(self, until, changes=(), crash=False, commands=()):
        """`changes` and `commands` are by the second at which they are made."""
        script, changes, commands = self.script, dict(changes), dict(commands)

        def read():
            for frame in (frame for frame in self._frames if self.t <= frame.t <= until + 0.1):
                script.now = int(frame.t + 1e-6)
                yield frame

        def open_monitor(**options):
            monitor = Monitor(**options | {"tracker": script})
            script.attach(monitor._core)
            return monitor

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(camera_module, "Monitor", open_monitor)
            clock = lambda: NOON + (script.now or 0) + self.off_s  # noqa: E731
            feed, overrides = Feed([Source("bed", read)]), ConfigOverrides(self.config)
            device = Device(overrides, feed, OutputManager(True), faults := ConfigFaults(), clock)
            camera = Camera(self.config, feed, (load_model(), script), device.tracks, clock, True)
            for second in camera.seconds():
                if not second.readings and crash:
                    break
                if readings := device.take(second):
                    self.readings[script.now] = readings
                if change := changes.pop(script.now, None):
                    self.config = msgspec.structs.replace(self.config, **change)
                    device.configure(ConfigOverrides(self.config), faults)
                if name := commands.pop(script.now, None):
                    device.unit.requests.put(Command("main", name))
                camera.order(device.orders())
            self.problems = device.unit.snapshot.problems
        self.t = until
        return self

    def during(self, first, last):
        return [one for t, some in self.readings.items() if first <= t <= last for one in some]


UPSETS = st.dictionaries(
    st.integers(12, NIGHT_S - 2), st.sampled_from(["stop", "crash", "age"]), max_size=4
)


@settings(max_examples=30)
@example(True, {51: "stop"})
@example(True, {51: "crash", 60: "age", 61: "crash"})
@given(st.booleans(), UPSETS)
def test_no_pause_is_lost_and_nobody_answers_for_another(pausing, upsets):
    people, frames = night(pausing)
    with tempfile.TemporaryDirectory() as folder:
        unit = Unit(folder, people, frames)
        changes = {t: {"age": ("child", "infant")[t % 2]} for t in upsets if upsets[t] == "age"}
        for t in [*sorted(upsets.keys() - changes.keys()), NIGHT_S]:
            unit.run(t, changes, crash=upsets.get(t) == "crash")
    assert not any(reading.rr for reading in unit.during(1, NIGHT_S))
    quiet = unit.during(1, NIGHT_S)
    for start, end in people[0].curve.pauses():
        assert {reading.alarm for reading in unit.during(start + 18, end)} == {"no_breathing"}
        quiet = unit.during(1, start + 14)
    assert not any(reading.alarm for reading in quiet)
    if max(upsets, default=0) < NIGHT_S - 12:
        assert not unit.during(NIGHT_S, NIGHT_S)[0].alarm


def test_after_a_restart_in_a_pause_acknowledging_only_silences_it(tmp_path):
    people = [someone(BABY, 200, [(30, 300)]), someone(PARENT, 200)]
    unit = Unit(tmp_path, people, list(film(people, 200))).run(60, crash=True)
    unit.run(200, commands={61: "acknowledge"})
    assert {one.alarm for one in unit.during(63, 175)} == {None}
    assert {one.alarm for one in unit.during(185, 200)} == {"no_breathing"}


@pytest.mark.parametrize("off_s", [0, 700])
def test_after_a_restart_the_other_breather_never_ends_the_alarm(tmp_path, off_s):
    unit = Unit(tmp_path, *night(True)).run(60, crash=True)
    unit.off_s = off_s
    after = unit.run(77).during(61, 77)
    assert any(one.rr for reading in after for one in reading.tracks)
    assert "end" not in {alarm.state for reading in after for alarm in reading.alarm_changes}


def test_a_sleeper_who_is_taken_up_after_a_restart_warms_up_as_a_new_one_does(tmp_path):
    people = [someone(BABY, 60)]
    unit = Unit(tmp_path, people, list(film(people, 60))).run(40).run(60)
    assert {(one.status, one.breathers) for one in unit.during(42, 46)} == {("warming_up", 1)}
    assert unit.during(60, 60)[0].status == "ok"


def test_people_keep_their_names(tmp_path):
    sleepers, frames = night(True)
    unit = Unit(tmp_path, sleepers, frames, people=2)
    baby, parent = unit.run(60).run(76).during(76, 76)
    assert (baby.zone, baby.alarm, parent.alarm) == ("person1", "no_breathing", None)
    assert parent.rr == pytest.approx(PARENT, abs=2)


def test_after_ten_minutes_a_breather_is_lost_until_someone_breathes_in_their_place(tmp_path):
    unit = Unit(tmp_path, *night(True)).run(60)
    unit.off_s = 700
    unit.run(NIGHT_S)
    assert {(one.reason, one.alarm) for one in unit.during(61, 78)} == {
        ("two_people", "no_breathing")
    }
    assert (unit.readings[NIGHT_S][0].alarm, unit.readings[NIGHT_S][0].breathers) == (None, 2)


def test_a_bed_that_was_emptied_while_the_unit_was_off_has_no_pause(tmp_path):
    people, frames = night(False)
    empty = list(film([someone(BABY, NIGHT_S, absences=[(-99, 999)]), people[1]], NIGHT_S))
    unit = Unit(tmp_path, people, frames[: 5 * 39] + empty[5 * 39 :]).run(38)
    unit.t = 45
    unit.script._people = night(True)[0]  # a tracker that would take the empty place for a pause
    unit.script._answer = first_in(people[1:], PLACEMENTS[1:2])
    assert "no_breathing" not in {one.status for one in unit.run(76).during(1, 76)}


def test_a_zone_that_is_drawn_in_a_pause_keeps_its_breather_though_the_cells_change(tmp_path):
    people = night(True)[0]
    small = simulated.Camera(fps=5).film(np.random.default_rng(0), people, 70, PLACEMENTS[:2])
    frames = [Frame(cv2.resize(frame.image, (480, 360)), frame.t) for frame in small]
    unit = Unit(tmp_path, people, frames).run(70, {50: {"zones": {"main": "0,0.3,0.35,0.6"}}})
    assert {(one.alarm, one.breathers) for one in unit.during(58, 70)} == {("no_breathing", 1)}


def test_a_shared_zone_is_a_problem_after_a_minute(tmp_path):
    unit = Unit(tmp_path, *night(False))
    assert not unit.run(30).problems
    assert "Pick the sleeper on the page" in unit.run(NIGHT_S).problems[0]


def test_it_is_written_seldom_for_its_owner_alone_and_never_by_hand(tmp_path, monkeypatch):
    saves, save = [], TrackStore.save
    monkeypatch.setattr(TrackStore, "save", lambda *given: saves.append(save(*given)))
    Unit(tmp_path, *night(False)).run(NIGHT_S)
    path = tmp_path / "breathers-cot.json"
    assert len(saves) == 3 and path.stat().st_mode & 0o777 == 0o600  # two found, and the stop
    assert "ok" in statuses(watch(film(night(False)[0][:1], 20), state_dir=tmp_path / "new"), 1, 20)
    assert not (tmp_path / "new").exists()


def test_format_1_opens(tmp_path):
    shutil.copy(SAMPLES / "breathers-1.json", tmp_path / "breathers-cot.json")
    unit = Unit(tmp_path, *night(True))
    unit.t = 60
    assert {(one.status, one.breathers) for one in unit.run(75).during(61, 75)} == {
        ("no_breathing", 2)
    }


@pytest.mark.parametrize(
    "damage", [lambda text: text[:500], lambda text: text.replace('"shape": [', '"shape": [1')]
)
def test_a_damaged_file_is_a_problem_and_stops_nothing(tmp_path, damage):
    text = json.dumps(json.loads((SAMPLES / "breathers-1.json").read_text()))
    Path(tmp_path, "breathers-cot.json").write_text(damage(text))
    unit = Unit(tmp_path, *night(False))
    assert "forgotten" in unit.run(5).problems[0]
    assert unit.run(30).readings[30][0].breathers == 2
