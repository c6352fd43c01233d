"""Several breathers in one zone, with a model and a tracker that know the truth."""

from dataclasses import replace

import numpy as np
import pytest

from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import Thermal
from tests.helpers import reasons, statuses
from tests.monitor.scenes import sleeper
from tests.monitor.script import Script, first_in, play, scripted, scripted_monitor

PLACEMENTS = [Placement(0.17, 0.6, 0.08), Placement(0.83, 0.6, 0.08), Placement(0.5, 0.6, 0.08)]


def someone(rate, seconds, pauses=(), **acts):
    rng = np.random.default_rng(rate)
    return act(rng, breathe(rng, seconds + 1, rate, pauses=pauses), **acts)


def film(people, seconds, placements=PLACEMENTS):
    return Depth(fps=5).film(np.random.default_rng(0), people, seconds, placements[: len(people)])


def room(sleepers, seconds, placements=PLACEMENTS, **options):
    return play(
        film(sleepers, seconds, placements),
        Script(sleepers, placements[: len(sleepers)]),
        **options,
    )


def alarms(found, first=0, last=np.inf):
    return {reading.alarm for reading in found if first <= reading.t <= last}


def test_two_who_sleep_soundly_give_no_rate_and_no_alarm():
    found = room([someone(13, 150), someone(22, 150)], 150)
    assert "ok" not in statuses(found, 1, 150) and reasons(found, 12, 150) == {"two_people"}
    assert found[-1].alarms == ("no_rate",) and alarms(found) == {None}
    assert found[-1].breathers == 2
    assert [one.rr for one in found[-1].tracks] == pytest.approx([13, 22], abs=1.5)


@pytest.mark.parametrize("who", range(3))
def test_any_of_three_who_stops_raises_the_alarm_until_their_own_breaths(who):
    people = [someone(rate, 100, [(30, 70)] * (n == who)) for n, rate in enumerate((13, 22, 34))]
    ((start, end),) = people[who].curve.pauses()
    found = room(people, 100)
    assert statuses(found, start + 17, end) == alarms(found, start + 17, end) == {"no_breathing"}
    assert alarms(found, 0, start + 12) == alarms(found, end + 12) == {None}


def test_the_parent_who_stays_does_not_recover_the_pause_of_a_baby_who_was_lifted_out():
    found = room([someone(30, 100, [(30, 200)], absences=[(60, 500)]), someone(13, 100)], 100)
    assert found[-1].rr == pytest.approx(13, abs=1.5) and alarms(found, 50) == {"no_breathing"}


def test_someone_who_comes_to_the_bedside_does_not_recover_the_pause():
    baby = someone(30, 100, [(30, 200)], twitches=[(58, 60)])
    found = room([baby, someone(13, 100, absences=[(-99, 60)])], 100)
    assert found[-1].breathers == 2 and alarms(found, 50) == {"no_breathing"}


def test_a_sleeper_who_is_believed_only_once_they_stop_still_gets_the_alarm():
    script = Script(people := [someone(30, 60, [(30, 200)])], PLACEMENTS[:1])
    script.doubts = lambda t, _, belief: belief._replace(there=0.6 if t < 37 else belief.there)
    found = play(film(people, 60), script)
    assert found[35].breathers == 0 and alarms(found, 47) == {"no_breathing"}


def test_a_sleeper_who_pauses_soon_after_being_found_is_not_let_go_in_a_moment_of_doubt():
    script = Script(people := [someone(30, 60, [(20, 200)])], PLACEMENTS[:1])
    script.doubts = lambda t, _, belief: belief._replace(there=not 27 <= t <= 34)
    assert play(film(people, 60), script)[-1].alarm == "no_breathing"


def test_an_answer_for_one_who_is_lost_does_not_forget_another_who_is_lost_later():
    people = [someone(22, 160), someone(13, 160)]
    sure, found = first_in(people, PLACEMENTS[:2]), []
    script = Script(people, PLACEMENTS[:2], lambda t, at: sure(t, at[at[:, 0] > t // 30 * 0.5]))
    with scripted_monitor(script) as monitor:
        for frame in film(people, 160):
            if found and found[-1].t == 100:
                monitor.command("main", "acknowledge")
            found += monitor.push(frame)
    assert (found[95].breathers, found[-1].breathers) == (2, 1)


def test_a_newcomer_is_found_within_30_s_and_the_rate_returns_when_they_have_gone():
    found = room([someone(22, 130), someone(13, 130, absences=[(-99, 50), (100, 500)])], 130)
    assert statuses(found, 12, 50) == statuses(found, 110, 130) == {"ok"}
    assert {reading.breathers for reading in found[79:99]} == {2}


def test_a_steady_lone_sleeper_is_searched_beside_only_now_and_then():
    people = [someone(18, 104)]
    play(film(people, 104), script := Script(people, PLACEMENTS[:1]))
    assert sum(script.rows[-80:]) == 80 + 10


def test_one_who_is_lost_raises_no_rate_and_is_forgotten_once_that_is_answered():
    people = [someone(22, 140), someone(13, 140)]
    sure, found = first_in(people, PLACEMENTS[:2]), []
    script = Script(people, PLACEMENTS[:2], lambda t, at: sure(t, at[at[:, 0] > 0.5 * (t > 30)]))
    with scripted_monitor(script) as monitor:
        for frame in film(people, 140):
            if found and found[-1].t == 120:
                monitor.command("main", "acknowledge")
            found += monitor.push(frame)
    assert alarms(found, 0, 88) == {None} and alarms(found, 92, 120) == {"no_rate"}
    assert reasons(found, 12, 120) == {"two_people"}
    assert found[-1].rr == pytest.approx(13, abs=1.5) and found[-1].breathers == 1


def test_standby_outlasts_a_parent_who_sleeps_on_and_ends_when_the_baby_is_back():
    people, found = [someone(30, 240, absences=[(45, 200)]), someone(13, 240)], []
    with scripted_monitor(Script(people, PLACEMENTS[:2])) as monitor:
        for frame in film(people, 240):
            if found and found[-1].t == 40:
                monitor.command("main", "standby")
            found += monitor.push(frame)
    assert all(reading.standby for reading in found[41:195]) and not found[-1].standby


@pytest.mark.parametrize("lag_s", [0, 0.8])
def test_parts_that_breathe_together_are_one_breather(lag_s):
    chest = someone(18, 60)
    late = np.interp(chest.curve.t - lag_s, chest.curve.t, chest.curve.volume)
    found = room([chest, replace(chest, curve=replace(chest.curve, volume=late))], 60)
    assert statuses(found, 12, 60) == {"ok"} and {r.breathers for r in found[12:]} == {1}


def test_a_part_that_moved_with_its_owner_goes_when_they_leave():
    people = [chest := someone(18, 70, twitches=[(33, 35)], absences=[(35, 200)]), replace(chest)]
    script = Script(people, PLACEMENTS[:2])
    script.doubts = lambda t, person, belief: (
        belief if person is chest else belief._replace(there=max(0.5, belief.there), gone=0)
    )
    found = play(film(people, 70), script)
    assert len(found[30].tracks[0].ids) == 2 and not found[-1].breathers


def twins(until_s):
    """They breathe as one, until the second stops."""
    one = someone(18, 80)
    until = one.curve.t < until_s
    curve = replace(one.curve, volume=one.curve.volume * until, active=until)
    return [one, replace(one, curve=curve)]


def test_a_part_that_is_too_faint_for_a_rate_may_fade_with_no_alarm():
    script = Script(people := twins(25), PLACEMENTS[:2])
    script.doubts = lambda t, person, belief: belief._replace(
        right=belief.right and person is people[0]
    )
    assert statuses(play(film(people, 80), script), 12, 80) == {"ok"}


def test_someone_who_is_first_found_with_no_rate_is_watched_once_they_have_one():
    script = Script(people := twins(45), PLACEMENTS[:2])
    script.doubts = lambda t, person, belief: belief._replace(
        right=belief.right and (person is people[0] or t > 25)
    )
    assert statuses(play(film(people, 80), script), 63, 80) == {"no_breathing"}


def test_slow_rates_that_differ_by_one_a_minute_are_one_breathers():
    found = room([someone(10, 60), someone(11, 60)], 60)
    assert statuses(found, 30, 60) == {"ok"} and len(found[-1].tracks[0].ids) == 2


def test_no_further_part_gets_a_track_just_after_a_turn():
    chest = someone(18, 90, turns=[(30, 34)])
    script = Script([chest, part := replace(chest)], PLACEMENTS[:2])
    script.doubts = lambda t, person, belief: (
        belief._replace(there=0) if person is part and t < 34 else belief
    )
    found = play(film([chest, part], 90), script)
    assert [len(found[t].tracks[0].ids) for t in (60, 85)] == [1, 2]


def test_two_who_were_taken_for_one_split_when_one_stops():
    found = room(twins(40), 80)
    assert (found[35].breathers, found[-1].breathers) == (1, 2)
    assert statuses(found, 57, 80) == {"no_breathing"}


def test_a_fourth_breather_is_said_to_be_one_too_many():
    placements = [Placement(x, 0.6, 0.05) for x in (0.1, 0.37, 0.63, 0.9)]
    last = room([someone(rate, 40) for rate in (11, 17, 26, 40)], 40, placements)[-1]
    assert (last.breathers, last.crowded) == (3, True)


def test_people_keep_their_names_while_others_come_and_go():
    absences = {10: [], 20: [(80, 110)], 30: [(-50, 35)]}
    found = room(
        [someone(rate, 160, absences=away) for rate, away in absences.items()], 160, people=3
    )
    before, between, after = (
        {round(r.rr / 10): r.zone for r in found if r.t == t and r.rr} for t in (30, 105, 159)
    )
    assert (set(before), set(between), set(after)) == ({1, 2}, {1, 3}, {1, 2, 3})
    assert before.items() | between.items() == after.items()


def test_one_beyond_the_number_of_people_is_watched_under_the_nearest_name():
    placements = [PLACEMENTS[0], PLACEMENTS[1], Placement(0.58, 0.6, 0.05)]
    people = [someone(13, 70), someone(22, 70), someone(34, 70, [(40, 99)])]
    first, second = room(people, 70, placements, people=2)[-2:]
    assert (first.status, second.status, second.breathers) == ("ok", "no_breathing", 2)


@pytest.mark.parametrize("sensor", [Camera(), Thermal(), Depth()])
def test_one_person_is_not_found_twice(sensor):
    """Though the model finds their breathing wherever it looks."""
    found = scripted(*sleeper(60, camera=sensor), people=3)
    assert {reading.zone for reading in found if reading.rr} == {"person1"}
