import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from breathcam.outputs.alerts.allowance import Allowance
from breathcam.outputs.alerts.messages import Composer
from tests.alarms.script import Script


def told(script, allowance=None):
    script = Script(zone="cot").play(script) if isinstance(script, str) else script
    composer, found = Composer(*[allowance.take] if allowance else []), []
    for at, reading in enumerate(script.readings):
        allowance and allowance.refill(1)
        found += [(at, message) for message in composer.update(reading)]
    return found


def kinds(*given):
    return [(at, message.kind) for at, message in told(*given)]


def test_a_pause_is_urgent_each_minute_and_its_end_is_told():
    seconds = "o" * 5 + "p" * 130 + "o"
    assert kinds(seconds) == [(5, "failure"), (65, "failure"), (125, "failure"), (135, "success")]
    body = told(seconds)[1][1].body
    assert body.startswith("unit, cot: no breathing seen since ") and "for 74 s now" in body


def test_a_picture_that_returns_in_a_pause_is_no_relief():
    assert kinds("opfn") == [(1, "failure"), (2, "warning"), (3, "info")]
    assert "but still no breathing seen; go and look" in told("opfn")[-1][1].body


def test_an_acknowledged_pause_is_no_relief_and_a_silenced_one_has_no_reminder():
    script = Script().play("op").command("acknowledge").play("p" * 50 + "o" * 99 + "pn")
    found = kinds(script.command("acknowledge").play("n"))
    assert [kind for _, kind in found] == ["failure", "success", "failure", "info"]


def test_a_flapping_fault_does_not_flood():
    expected = [(0, "warning"), (1, "success"), (2, "warning"), (699, "success")]
    assert kinds("fo" * 200 + "o" * 300) == expected


def test_a_pause_that_comes_back_is_told_at_once_and_then_each_minute():
    found = kinds(("p" * 5 + "o" * 15) * 8 + "o" * 60)
    assert [at for at, kind in found if kind == "failure"] == [0, 20, 80, 140]
    assert [at for at, kind in found if kind == "success"] == [5, 205]


def test_someone_laid_in_a_bed_that_has_long_had_no_rate_is_told_of():
    assert kinds("n" * 99 + "c" + "n" * 60) == [(59, "warning"), (159, "warning")]


def test_a_day_long_alarm_leaves_most_of_250_messages():
    found = kinds("o" + "p" * 86400, Allowance({}))
    assert len(found) < 70 and found[-1][0] > 86400 - 3600


def test_a_night_of_100_long_pauses_is_all_told_within_250_messages():
    found = kinds(("p" * 200 + "f" * 5 + "o" * 145) * 100, Allowance({}))
    assert len(found) < 200 and {(350 * n, "failure") for n in range(100)} <= set(found)


@given(st.lists(st.tuples(st.sampled_from("opmfn"), st.sampled_from([1, 30, 70])), max_size=20))
def test_the_last_word_is_never_an_all_clear_during_a_pauses_alarm(spells):
    script = Script().play("".join(letter * seconds for letter, seconds in spells))
    found, last = dict(kinds(script)), None
    for at, reading in enumerate(script.readings):
        last = found.get(at, last)
        assert reading.alarm != "no_breathing" or last not in (None, "success")
        assert found.get(at) != "success" or reading.rr


@pytest.mark.parametrize("letter", "nf")
@pytest.mark.parametrize(("breathers", "later"), [(0, []), (1, [120])])
def test_a_lesser_alarm_becomes_urgent_only_over_a_breather(letter, breathers, later):
    script = Script().play("o" + letter * 400)
    script.readings = [replace(reading, breathers=breathers) for reading in script.readings]
    (began, first), *rest = told(script)
    assert first.level == "high" and [(at - began, one.level) for at, one in rest] == [
        (at, "urgent") for at in later
    ]


def test_a_shared_zone_is_told_once_and_quietly():
    script = Script().play("o" * 300)
    script.readings = [replace(reading, breathers=2) for reading in script.readings]
    ((at, message),) = told(script)
    assert (at, message.level) == (59, "usual") and "Pick the sleeper" in message.body
