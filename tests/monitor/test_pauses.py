from itertools import islice

import numpy as np
import pytest

from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.thermal import Thermal
from breathcam_benchmarks import scenes
from tests.helpers import sim_frames, statuses, watch

SENSORS = [Camera(), Thermal(), Depth()]


def scene(sensor, seconds, rate=18, pauses=(), options=None, **acts):
    rng = np.random.default_rng(5)
    curve = breathe(rng, seconds, rate, pauses=pauses)
    return watch(sensor.film(rng, [act(rng, curve, **acts)], seconds), **options or {}), curve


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
    frames = sim_frames("sim:", 70)
    assert statuses(watch(f for f in frames if not 30 < f.t < 69), 35, 68) == {"sensor_fault"}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_pattern_is_named_and_does_not_flicker(pattern):
    found = [reading.pattern for reading in watch(sim_frames(f"sim:depth?pattern={pattern}", 130))]
    assert set(found[:50]) == {None}
    assert found[70:].count(pattern) >= 50
    assert sum(a != b for a, b in zip(found, found[1:])) <= 3  # noqa: RUF007


@pytest.mark.parametrize(
    ("age", "pattern"), [("adult", "tachypnea"), ("child", "eupnea"), ("infant", "bradypnea")]
)
def test_age_sets_what_is_slow_or_fast(age, pattern):
    assert watch(sim_frames("sim:depth?rate=25", 70), age=age)[-1].pattern == pattern


def test_a_slow_breather_who_leaves_gets_no_rate_and_no_alarm(monkeypatch):
    job, watch = scenes.Job("rgb", 8), scenes.Job.watch  # who leaves at 96 s
    monkeypatch.setattr(scenes.Job, "watch", lambda _, frames: watch(job, islice(frames, 8 * 135)))
    found = scenes.sleep(job)
    assert found[90] == "ok" and not {"ok", "no_breathing"} & set(found[99:])
