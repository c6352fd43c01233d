import re
from types import SimpleNamespace

from breathcam_benchmarks.soak import trials
from tests.helpers import a_reading, command, need


def test_no_reading_is_lost_through_faults_or_in_a_fleet():
    need("mosquitto")
    done = command(
        "breathcam-bench",
        "soak",
        "--hours",
        0.35,
        "--cameras",
        2,
        "--units",
        3,
        "--fleet-seconds",
        20,
    )
    assert "\n0 of 2520 readings lost" in done.stdout, done.stderr
    assert "sensor_fault" in done.stdout
    assert re.search(r"\n0 of [1-9]\d* events lost", done.stdout)
    assert re.search(r"\n0 of [1-9]\d* changes of an alarm lost", done.stdout)
    assert "\n0 of 4 pauses had no alarm, and 0 alarms ended early" in done.stdout
    assert "\n0 of 60 readings lost" in done.stdout


def test_a_lost_reading_is_noticed_even_beside_a_repeated_one(monkeypatch):
    monkeypatch.setattr(trials, "DRAIN_S", 0)
    ledger = trials.Ledger()
    for seq in (0, 2, 2):
        ledger.take(SimpleNamespace(topic="a/main/reading", payload=a_reading(seq).to_json()))
    assert ledger.missing(3) == 1


def test_a_pause_with_no_alarm_and_an_alarm_that_ends_in_its_pause_are_counted():
    ledger = trials.Ledger()
    ledger.seqs["a"] = set()
    changes = {185: "start", 270: "end", 785: "start", 810: "end"}
    ledger.alarms = {("a", seq, "no_breathing", state) for seq, state in changes.items()}
    assert ledger.pauses(1800) == (3, 1, 1)


def samples(count, leak=0):
    spells = (trials.SPELLS[number % len(trials.SPELLS)] for number in range(count))
    return [(140, 6, 22 + 4 * ("broker" in spell) + leak * n) for n, spell in enumerate(spells)]


def test_the_files_that_an_outage_opens_are_no_growth_in_a_run_of_any_length():
    assert all(trials.growth(samples(count)).sound for count in range(1, 100))


def test_a_leak_of_files_fails_the_soak_and_is_named():
    verdict = trials.growth(samples(40, leak=1))
    assert not verdict.sound
    assert "something grew" in verdict.text
