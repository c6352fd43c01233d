"""One breather's timers and patterns, with a model and a tracker that know the truth."""

import numpy as np
import pytest

from breathcam.simulator.breathing import breathe
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from tests.helpers import reasons, statuses
from tests.monitor.scenes import LEFT, sleeper
from tests.monitor.script import Script, play, scripted, seeing

CHEAP = Depth(fps=5)


def doubted(seconds, pauses, doubts, **options):
    frames, curve = sleeper(seconds, pauses=pauses, camera=CHEAP)
    script = Script([act(np.random.default_rng(0), curve)], [LEFT])
    script.doubts = lambda t, person, belief: doubts(t, belief)
    return play(frames, script, **options), curve


def test_a_sleeper_is_starting_until_the_first_rate():
    found = scripted(*sleeper(20, camera=CHEAP))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)
    assert (found[0].breathers, found[0].margin, found[-1].breathers) == (0, None, 1)


@pytest.mark.parametrize("after_s", [5, 12, 15, 40, 600])
def test_apnea_after_sets_the_delay(after_s):
    frames, curve = sleeper(after_s + 45, pauses=[(30, 700)], camera=CHEAP)
    found = scripted(frames, curve, apnea_after=after_s)
    first = next(reading.t for reading in found if reading.status == "no_breathing")
    assert 0 <= first - curve.pauses()[0][0] - after_s < 1.1
    assert statuses(found, first, 1000) == {"no_breathing"}


def test_pause_is_the_reason_before_the_alarm_and_during_it():
    found = scripted(*sleeper(65, pauses=[(30, 70)], camera=CHEAP))
    assert statuses(found, 45, 65) == {"no_signal", "no_breathing"}
    assert reasons(found, 45, 65) == {"pause"}


def test_seconds_in_which_no_breath_could_show_are_not_counted():
    def blind(t, belief):
        return belief._replace(unseen=55 < t <= 65)

    found, curve = doubted(100, [(30, 200)], blind, apnea_after=40)
    first = next(reading.t for reading in found if reading.status == "no_breathing")
    assert first - curve.pauses()[0][0] == pytest.approx(50.5, abs=0.6)


@pytest.mark.parametrize("doubt", [{"unseen": 1}, {"there": 0}, {"breathes": 0.7}, {}])
def test_no_doubt_ends_a_pause_but_only_breaths(doubt):
    def unsure(t, belief):
        return belief._replace(paused=(0, 0, 0), **doubt) if t > 55 else belief

    assert statuses(doubted(90, [(30, 200)], unsure)[0], 52, 90) == {"no_breathing"}


def test_a_rate_needs_more_belief_to_begin_than_to_go_on():
    def wavering(t, belief):
        return belief._replace(right=0.9 if 20 < t < 25 else 0.1 if t == 35 else 0.7)

    found, _ = doubted(45, [], wavering)
    assert [reading.t for reading in found if reading.rr] == list(range(21, 35))


@pytest.mark.parametrize(("from_s", "kept"), [(15, False), (50, True)])
def test_someone_who_was_long_followed_is_lost_where_a_new_track_is_let_go(from_s, kept):
    def nobody(t, belief):
        return belief._replace(there=0, right=0, theirs=0) if t > from_s else belief

    assert doubted(70, [], nobody)[0][-1].breathers == kept


@pytest.mark.parametrize(
    ("pattern", "rate"),
    [("eupnea", 16), ("bradypnea", 8), ("tachypnea", 28), ("cheyne_stokes", 16)],
)
def test_a_pattern_is_named_after_a_minute_and_does_not_flicker(pattern, rate):
    frames, curve = sleeper(90, rate, camera=CHEAP)
    sure, odd = seeing(curve, pattern=pattern), seeing(curve, pattern="cheyne_stokes")
    found = scripted(frames, curve, lambda t, _: (odd if t % 15 == 0 else sure)(t))
    assert {reading.pattern for reading in found[:55]} == {None}
    assert {reading.pattern for reading in found[72:]} == {pattern}


@pytest.mark.parametrize(("pattern", "rate"), [("biot", 28), ("central_apnea", 16)])
def test_one_pause_is_no_pattern_and_two_are(pattern, rate):
    frames, curve = sleeper(140, rate, [(50, 66), (100, 116)], CHEAP)
    found = scripted(frames, curve, seeing(curve, pattern=pattern))
    assert {reading.pattern for reading in found[:105]} == {None}
    assert {reading.pattern for reading in found[120:]} == {pattern}


def test_someone_who_was_just_laid_down_has_no_pattern_for_a_minute():
    rng = np.random.default_rng(0)
    person = act(rng, breathe(rng, 130, 16), absences=[(-99, 60)])
    script = Script([person], [LEFT], seeing(person.curve, person.there, "cheyne_stokes"))
    found = play(CHEAP.film(rng, [person], 130, [LEFT]), script)
    assert {reading.pattern for reading in found[:110]} == {None} and found[-1].pattern


@pytest.mark.parametrize(
    ("age", "rate", "pattern"),
    [("adult", 25, "tachypnea"), ("child", 25, "eupnea"), ("infant", 13, "bradypnea")],
)
def test_age_sets_what_is_slow_or_fast(age, rate, pattern):
    assert scripted(*sleeper(70, rate, camera=CHEAP), age=age)[-1].pattern == pattern


def test_the_margin_falls_as_the_noise_rises():
    clear, noisy = (
        scripted(*sleeper(40, camera=Depth(fps=5, noise_mm=mm, shared_mm=mm / 4)))[-1].margin
        for mm in (1, 12)
    )
    assert clear > 2 * noisy
