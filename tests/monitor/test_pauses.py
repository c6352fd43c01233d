from dataclasses import replace

import numpy as np
import pytest

from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.thermal import Thermal
from tests.helpers import statuses
from tests.monitor.scenes import changed, sleeper
from tests.monitor.script import rhythm, scripted, seeing

SENSORS = [Camera(), Thermal(), Depth()]


def scene(sensor, seconds, rate=18, pauses=(), options=None, **acts):
    rng = np.random.default_rng(5)
    curve = breathe(rng, seconds, rate, pauses=pauses)
    person = act(rng, curve, **acts)
    frames = sensor.film(rng, [person], seconds)
    return scripted(frames, seeing(curve, person.there), **options or {}), curve


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_pause_lasts_past_the_window_despite_a_heartbeat_and_ends_with_breaths(sensor):
    found, curve = scene(sensor, 170, pauses=[(35, 135)], pulse=0.12)
    ((start, end),) = curve.pauses()
    assert "no_breathing" not in statuses(found, 0, start + 12) | statuses(found, end + 9, 170)
    assert statuses(found, start + 19, end) == {"no_breathing"}
    assert found[int(start) + 80].since_breath == pytest.approx(82, abs=4)
    assert found[int(start) + 80].pattern == "central_apnea"
    assert found[-1].rr == pytest.approx(18, abs=1.5)


def test_apnea_after_sets_the_delay():
    found, curve = scene(Camera(), 90, pauses=[(35, 90)], options={"apnea_after": 40})
    first = next(reading.t for reading in found if reading.status == "no_breathing")
    assert first - curve.pauses()[0][0] == pytest.approx(40, abs=4)


@pytest.mark.parametrize("sensor", SENSORS)
def test_someone_who_left_has_not_stopped_breathing(sensor):
    found, _ = scene(sensor, 90, absences=[(35, 200)])
    assert found[30].status == "ok"
    assert statuses(found, 45, 90) == {"no_signal"}


def test_five_breaths_a_minute_are_no_pause():
    found, curve = scene(Camera(), 150, rate=5)
    assert "no_breathing" not in statuses(found, 0, 150)
    errors = [abs(reading.rr - curve.rate(reading.t)) for reading in found if reading.rr]
    assert len(errors) > 50 and max(errors) < 0.6


def test_a_twitch_does_not_clear_it_for_good():
    found, _ = scene(Camera(), 110, pauses=[(35, 110)], twitches=[(70, 71.5)])
    assert statuses(found, 60, 69) == statuses(found, 90, 110) == {"no_breathing"}


def test_a_dead_sensor_is_a_fault_and_not_a_pause():
    frames, curve = sleeper(70)
    assert statuses(scripted((f for f in frames if not 30 < f.t < 69), curve), 35, 68) == {
        "sensor_fault"
    }


@pytest.mark.parametrize(("pattern", "rate"), list(zip(PATTERNS, (16, 8, 28, 28, 16, 16))))
def test_each_pattern_is_named_and_does_not_flicker(pattern, rate):
    frames, curve = sleeper(90, rate, camera=Depth(fps=5))
    sure, odd = seeing(curve, pattern=pattern), seeing(curve, pattern="cheyne_stokes")
    found = scripted(frames, lambda t, _: (odd if t % 15 == 0 else sure)(t))
    assert {reading.pattern for reading in found[:50]} == {None}
    assert {reading.pattern for reading in found[72:]} == {pattern}


@pytest.mark.parametrize(
    ("age", "rate", "pattern"),
    [("adult", 25, "tachypnea"), ("child", 25, "eupnea"), ("infant", 13, "bradypnea")],
)
def test_age_sets_what_is_slow_or_fast(age, rate, pattern):
    assert scripted(*sleeper(70, rate, camera=Depth()), age=age)[-1].pattern == pattern


def test_a_slow_breather_who_leaves_gets_no_rate_and_no_alarm():
    """Though the model goes on to see two more breaths."""
    rng = np.random.default_rng(5)
    curve = breathe(rng, 110, 6)
    frames = Depth().film(rng, [act(rng, curve, absences=[(60, 200)])], 110)
    found = scripted(frames, seeing(curve, curve.t < 78))
    assert found[55].rr and not {"ok", "no_breathing"} & statuses(found, 63, 110)


@pytest.mark.parametrize("lost", [(40, 43), (40, 52), (54, 60)])
def test_a_dropout_delays_the_alarm_by_little_more_than_its_length_and_never_ends_it(lost):
    frames, curve = sleeper(100, pauses=[(32, 100)])
    found = scripted((frame for frame in frames if not lost[0] < frame.t < lost[1]), curve)
    due = curve.pauses()[0][0] + 20 + lost[1] - lost[0]
    assert all("no_breathing" in reading.alarms for reading in found if reading.t >= due)


@pytest.mark.parametrize("gain", [0.4, 1.4])
@pytest.mark.parametrize("pauses", [[], [(32, 100)]])
def test_another_light_neither_hides_a_pause_nor_makes_one(gain, pauses):
    frames, curve = sleeper(80, pauses=pauses, camera=Camera(breath_px=0.6))
    found = scripted(changed(frames, lambda image, t: image * (gain if t > 42 else 1)), curve)
    assert statuses(found, 62, 80) == {"no_breathing" if pauses else "ok"}
    assert pauses or "no_breathing" not in statuses(found, 1, 80)


def test_darkness_is_no_pause():
    frames, curve = sleeper(100)
    dark = changed(frames, lambda image, t: image * (t < 35) + 2)
    found = scripted(dark, seeing(replace(curve, active=curve.t < 35)))
    assert "no_breathing" not in statuses(found, 1, 100)


@pytest.mark.parametrize(("believed_rate", "alarmed"), [(18, True), (30, False)])
def test_a_sleeper_whom_the_model_doubts_is_remembered_while_their_own_rhythm_shows(
    believed_rate, alarmed
):
    frames, curve = sleeper(170, pauses=[(140, 170)])
    sure, doubted = seeing(curve), seeing(curve if alarmed else rhythm(believed_rate, 170))

    def answer(t, within):
        return sure(t) if t < 30 else doubted(t)._replace(presence=0.2)

    found = scripted(frames, answer)
    assert found[28].status == "ok" and statuses(found, 35, 140) == {"no_signal"}
    assert (found[-1].status == "no_breathing") == alarmed
