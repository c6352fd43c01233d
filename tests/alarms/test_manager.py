import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.alarms.settings import AlarmSettings, parse_hours
from breathcam.alarms.store import AlarmStore
from tests.alarms.script import SECONDS, Script
from tests.helpers import SAMPLES


@pytest.mark.parametrize("upset", ["f" * 6, "m" * 5, "w" * 9, "c", "l" * 9])
def test_only_breathing_ends_a_pauses_alarm(upset):
    script = Script().play("op" + upset + "n" * 30)
    assert {reading.alarm for reading in script.readings[1:]} == {"no_breathing"}
    assert script.play("o").changes("no_breathing")[1:] == [(len(script.readings) - 1, "recovered")]


@pytest.mark.parametrize(
    ("seconds", "alarm"),
    [("blllb", None), ("b" + "l" * 20 + "b", "no_breathing"), ("bbbb", "no_breathing")],
)
def test_two_breaths_within_20_s_end_it(seconds, alarm):
    assert Script().play("opl" + seconds).alarm == alarm


def test_it_is_medium_five_minutes_after_the_last_movement_until_the_status_is_back():
    def priority(seconds):
        return script.play(seconds).readings[-1].open_alarms[0].priority

    script = Script()
    assert priority("op" + "n" * 400) == priority("m" + "n" * 200 + "m" + "n" * 299) == "high"
    assert (priority("n"), priority("p"), priority("n" * 400)) == ("medium", "high", "high")
    assert (
        len({c.id for r in script.readings for c in r.alarm_changes if c.alarm != "no_rate"}) == 1
    )


def test_acknowledge_in_a_pause_is_two_minutes_of_silence_whatever_follows():
    script = Script().play("op").command("acknowledge").play("p" * 10 + "m" + "n" * 109)
    assert "no_breathing" not in {reading.alarm for reading in script.readings[2:]}
    assert script.play("n").alarm == "no_breathing"
    assert script.command("acknowledge").play("n").changes("no_breathing")[-1][1] == "acknowledged"


def test_acknowledge_never_ends_a_later_alarm():
    script = Script().play("of")
    seen = [alarm.id for alarm in script.readings[-1].open_alarms]
    script.play("of").manager.command("main", "acknowledge", seen)
    assert script.play("f").alarm == "sensor_fault"
    assert script.command("acknowledge").play("fff").alarm is None
    assert script.play("of").alarm == "sensor_fault"


def test_a_restart_is_no_recovery_of_a_sensor(tmp_path):
    script = Script(tmp_path).play("of").restart().play("wwwwf")
    assert [state for _, state in script.changes()] == ["start", "change"]


def test_a_restart_keeps_the_alarm_and_ends_the_event(tmp_path):
    first, *_, last = (
        Script(tmp_path).play("p").command("acknowledge").play("p").restart().play("w").readings
    )
    assert (last.alarm, last.open_alarms[0].id) == ("no_breathing", first.open_alarms[0].id)
    assert [(event.event, event.state) for event in last.events] == [("no_breathing", "end")]
    assert Script(tmp_path, device="other").play("w").alarm is None


def test_the_alarm_of_a_zone_that_is_gone_waits_for_a_person():
    script = Script().play("op").change(zone="bed").play("o" * 400).command("acknowledge").play("o")
    assert [(a.zone, a.priority) for a in script.readings[-1].open_alarms] == [("main", "high")]
    assert not script.command("acknowledge", "main").play("o").readings[-1].open_alarms
    with pytest.raises(InputError, match="no zone 'main'"):
        script.command("acknowledge", "main")


def test_an_acknowledged_empty_bed_alarms_again_after_someone_is_laid_down():
    script = Script().play("n" * 60).command("acknowledge").play("n" * 200 + "c" + "n" * 60)
    assert script.changes() == [(59, "start"), (60, "acknowledged"), (320, "start")]


def test_one_that_nobody_acknowledged_asks_again():
    assert Script().play("n" * 99 + "c" + "n" * 60).changes() == [(59, "start"), (159, "change")]


@pytest.mark.parametrize(
    ("before", "after", "standby"),
    [
        ("o", "o" * 20 + "mmc" + "n" * 999, True),  # lifted out after the command
        ("omm", "nnc" + "n" * 999, True),  # just before it
        ("omc", "n" * 999, True),
        ("omc", "nc", False),  # laid down
        ("o", "mcnnnc", False),
        ("o", "mcno", False),
        ("o", "o" * 119, True),
        ("o", "o" * 122, False),  # never lifted out
        ("o", "o" * 9 + "n" * 120, False),
    ],
)
def test_standby(before, after, standby):
    script = Script().play(before).command("standby").play(after)
    assert (script.readings[-1].standby, script.changes()) == (standby, [])


def test_standby_holds_back_no_rate_alone_and_the_count_starts_at_its_end():
    script = (
        Script().play("n" * 70).command("standby").play("n" * 30).command("watch").play("n" * 61)
    )
    assert script.changes() == [(59, "start"), (70, "lapsed"), (160, "start")]
    assert Script().command("standby").play("f").alarm == "sensor_fault"
    assert Script().play("o").command("standby").play("p").alarm == "no_breathing"


def test_no_rate_is_for_the_watch_hours_and_a_pause_for_any(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        script = Script(watch_hours="13:02-13:04").play("n" * 300 + "op")
    time.tzset()
    assert script.changes() == [(120, "start"), (240, "lapsed"), (301, "start")]


@pytest.mark.parametrize(
    "text", ["19:00-07:00", " 19.00 \u2013 7.00", "7pm to 7 AM", "1900-0700", "19-7"]
)
def test_hours_as_people_type_them(text):
    assert parse_hours(text) == (19 * 60, 12 * 60)


@pytest.mark.parametrize(
    "given",
    [{"watch_hours": text} for text in ("", "19:00", "25:00-07:00", "7-7", "7-9pm")]
    + [{"rate_high": float("nan")}, {"rate_low": 0}, {"rate_low": 30, "rate_high": 20}],
)
def test_a_wrong_setting_is_refused(given):
    with pytest.raises(InputError, match=next(iter(given))):
        AlarmSettings(**given)


@pytest.mark.parametrize(("past", "name"), [("F", "rate_high"), ("S", "rate_low")])
def test_a_rate_past_its_limit_for_a_minute(past, name):
    script = Script(rate_high=60, rate_low=8).play(past * 59 + "o" + past * 30 + "m" + past * 30)
    script.play("o" + past * 60 + "m" * 60 + past * 60).change(**{name: None}).play(past * 60)
    states = ["start", "recovered", "start", "lapsed", "start", "lapsed"]
    assert script.changes(name) == list(zip([120, 121, 181, 241, 301, 361], states))


def test_format_1_opens(tmp_path):
    shutil.copy(SAMPLES / "alarms-1.json", tmp_path / "alarms-unit.json")
    (reading,) = Script(tmp_path).play("w").readings
    assert (reading.alarm, reading.events[0].state) == ("no_breathing", "end")


@pytest.mark.parametrize("text", ["[", '{"format": 2}', '{"format": 1, "alarms": [1]}'])
def test_a_store_that_cannot_be_read_is_named_and_set_aside(tmp_path, text):
    (tmp_path / "alarms-unit.json").write_text(text)
    store = AlarmStore(tmp_path, "unit")
    assert not store.load().alarms and "look at the bed" in store.problems()[0]
    assert (tmp_path / "alarms-unit.damaged").read_text() == text


def test_a_disk_that_fails_stops_no_alarm_and_is_caught_up_with(tmp_path):
    (tmp_path / "state").touch()
    script = Script(tmp_path / "state").play("op")
    (tmp_path / "state").unlink()
    assert script.play("n").restart().play("w").alarm == "no_breathing"


STEPS = st.one_of(
    st.tuples(st.just("play"), st.sampled_from(list(SECONDS)), st.sampled_from([1, 2, 70, 310])),
    st.tuples(st.just("command"), st.sampled_from(["acknowledge", "standby", "watch"])),
    st.tuples(st.just("restart")),
    st.tuples(st.just("change"), st.sampled_from(["main", "bed"]), st.sampled_from([None, 40])),
)


@settings(max_examples=150)
@given(st.lists(STEPS, max_size=25))
def test_any_order_of_statuses_commands_restarts_and_settings(steps):
    with tempfile.TemporaryDirectory() as folder:
        script, acknowledged = Script(Path(folder), rate_low=8), set()
        for step, *words in steps:
            if step == "play":
                script.play(words[0] * words[1])
            elif step == "command":
                script.command(words[0])
                acknowledged |= {len(script.readings)} if words[0] == "acknowledge" else set()
            elif step == "restart":
                script.restart()
            else:
                script.change(zone=words[0], rate_high=words[1])
        script.play("n")
        acknowledged.add(len(script.readings))
        for zone in script.manager.zones():
            script.command("acknowledge", zone)
        last = script.play("n").readings[-1]
    assert all(alarm.state == "start" and alarm.seq == last.seq for alarm in last.open_alarms)

    states, pauses = Counter(), {}
    for at, reading in enumerate(script.readings):
        for change in reading.alarm_changes:
            assert states[change.id, "start"] == (change.state != "start")
            assert not states[change.id, "end"]
            states[change.id, change.state] += 1
            breaths = [
                r for r in script.readings[max(0, at - 20) : at + 1] if r.since_breath == 0.5
            ]
            if change.ended_by == "acknowledged":
                assert at in acknowledged
            elif change.ended_by and change.alarm == "no_breathing":
                assert change.ended_by == "recovered" and (reading.rr or len(breaths) >= 2)
            elif change.ended_by == "recovered" and change.alarm != "sensor_fault":
                assert reading.rr
            if change.alarm == "no_breathing":
                pauses[change.zone] = change.state != "end"
        own = [alarm for alarm in reading.open_alarms if alarm.alarm == "no_breathing"]
        assert {alarm.zone for alarm in own} == {zone for zone, on in pauses.items() if on}
        assert reading.status != "no_breathing" or pauses[reading.zone]
        if pauses.get(reading.zone) and not acknowledged & set(range(at - 120, at + 1)):
            assert reading.alarm == "no_breathing" or reading.open_alarms[0].priority == "medium"
