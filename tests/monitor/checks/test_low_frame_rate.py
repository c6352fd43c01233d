import pytest

from breathcam import Frame
from tests.helpers import reasons, statuses
from tests.monitor.scenes import sleeper
from tests.monitor.script import nothing, rhythm, scripted


def thinned(frames, fps, since=0):
    return [f for number, f in enumerate(frames) if f.t < since or number % round(10 / fps) == 0]


@pytest.mark.parametrize("fooled", [False, True])
@pytest.mark.parametrize(("fps", "rate"), [(0.5, 14), (1, 39), (2, 66)])
def test_no_rate_is_given_that_a_faster_breather_could_give(fps, rate, fooled):
    alias = rhythm(abs(60 * fps - rate), 45)
    found = scripted(thinned(sleeper(45, rate)[0], fps), alias if fooled else nothing)
    assert "ok" not in statuses(found, 1, 45)
    assert "low_frame_rate" in reasons(found, 25, 45)


def test_repeating_each_frame_does_not_hide_it():
    frames, _ = sleeper(45, 39)
    repeated = [Frame(frames[n - n % 10].image, frame.t) for n, frame in enumerate(frames)]
    assert "ok" not in statuses(scripted(repeated, rhythm(21, 45)), 1, 45)


def test_slow_breathing_at_two_frames_a_second_is_read():
    frames, curve = sleeper(45, 14)
    assert scripted(thinned(frames, 2), curve)[-1].rr == pytest.approx(curve.rate(45), abs=1)


@pytest.mark.parametrize("pauses", [[], [(45, 100)]])
def test_a_fall_too_far_to_show_a_pause_gives_no_rate_and_no_alarm(pauses):
    frames, curve = sleeper(100, 60, pauses)
    found = scripted(thinned(frames, 1, since=30), curve)
    assert (reasons(found, 40, 100), found[-1].alarms) == ({"low_frame_rate"}, ("no_rate",))


def test_a_pause_that_still_shows_after_a_fall_raises_the_alarm():
    frames, curve = sleeper(75, 14, [(45, 80)])
    found = scripted(thinned(frames, 1, since=30), curve)
    assert "no_breathing" not in statuses(found, 0, 57)
    assert statuses(found, curve.pauses()[0][0] + 20, 75) == {"no_breathing"}
