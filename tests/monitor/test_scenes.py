"""Simulated scenes through the shipped model and tracker. These test the weights, and no rule."""

from dataclasses import replace

import numpy as np
import pytest

from breathcam import Frame
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.noise import blob
from breathcam.simulator.person import act
from breathcam.simulator.thermal import Thermal
from breathcam_export.data.simulation.codec import Encoding, transcode
from tests.helpers import reasons, sim_frames, statuses, watch
from tests.monitor.scenes import assert_followed_and_alarmed, changed, nobody, sleeper, swinging

# What the shipped tracker does not yet do. docs/accuracy.md lists these.
missed = pytest.mark.xfail(reason="a target that the shipped tracker misses")

SENSORS = [Camera(), Thermal(), Depth()]


def scene(sensor, seconds, rate=18, pauses=(), **acts):
    rng = np.random.default_rng(5)
    curve = breathe(rng, seconds, rate, pauses=pauses)
    return watch(sensor.film(rng, [act(rng, curve, **acts)], seconds)), curve


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_pause_lasts_past_the_window_despite_a_heartbeat_and_ends_with_breaths(sensor):
    found, curve = scene(sensor, 170, pauses=[(35, 135)], pulse=0.12)
    ((start, end),) = curve.pauses()
    assert "no_breathing" not in statuses(found, 0, start + 12) | statuses(found, end + 9, 170)
    assert statuses(found, start + 19, end) == {"no_breathing"}
    assert found[int(start) + 80].since_breath == pytest.approx(82, abs=4)
    assert found[-1].rr == pytest.approx(18, abs=1.5)


def test_a_pause_holds_for_minutes_through_a_thermal_sensors_shutter():
    found = watch(sim_frames("sim:thermal?rate=24&pause_at=25&pause_for=500", 520))
    assert statuses(found, 46, 520) == {"no_breathing"}


def test_after_a_pause_the_reason_is_never_that_nobody_is_there():
    found = watch(sleeper(110, pauses=[(30, 80)])[0])
    assert "not_found" not in reasons(found, 45, 110) and found[-1].rr


@pytest.mark.parametrize("sensor", SENSORS)
def test_someone_who_left_has_not_stopped_breathing(sensor):
    found, _ = scene(sensor, 90, absences=[(35, 200)])
    assert found[30].status == "ok"
    assert statuses(found, 45, 90) == {"no_signal"} and not found[-1].breathers


def test_a_slow_breather_who_leaves_gets_no_rate_and_no_alarm():
    found, _ = scene(Depth(), 110, rate=6, absences=[(60, 200)])
    assert found[55].rr and not {"ok", "no_breathing"} & statuses(found, 63, 110)


def test_five_breaths_a_minute_are_no_pause():
    found, curve = scene(Camera(), 150, rate=5)
    assert "no_breathing" not in statuses(found, 0, 150)
    errors = [abs(reading.rr - curve.rate(reading.t)) for reading in found if reading.rr]
    assert len(errors) > 50 and max(errors) < 0.6


def test_a_twitch_does_not_clear_a_pause_for_good():
    found, _ = scene(Camera(), 110, pauses=[(35, 110)], twitches=[(70, 71.5)])
    assert statuses(found, 60, 69) == statuses(found, 90, 110) == {"no_breathing"}


def test_a_turn_is_motion_and_the_rate_soon_returns():
    found, _ = scene(Camera(), 55, 20, turns=[(30, 37)])
    assert ("motion", "movement") in [(reading.status, reading.reason) for reading in found[30:39]]
    assert found[46].rr


def test_after_a_turn_the_sleeper_is_never_taken_for_two():
    found, _ = scene(Camera(), 55, 20, turns=[(30, 37)])
    assert statuses(found, 47, 55) == {"ok"}


def test_a_dead_sensor_is_a_fault_and_not_a_pause():
    found = watch(frame for frame in sleeper(70)[0] if not 30 < frame.t < 69)
    assert statuses(found, 35, 68) == {"sensor_fault"}


@pytest.mark.parametrize("lost", [(40, 43), (40, 52), (54, 60)])
def test_a_dropout_delays_the_alarm_by_little_more_than_its_length_and_never_ends_it(lost):
    frames, curve = sleeper(100, pauses=[(32, 100)])
    found = watch(frame for frame in frames if not lost[0] < frame.t < lost[1])
    due = curve.pauses()[0][0] + 20 + lost[1] - lost[0]
    assert all("no_breathing" in reading.alarms for reading in found if reading.t >= due)


@pytest.mark.parametrize("gain", [0.4, 1.4])
@pytest.mark.parametrize("pauses", [[], [(32, 100)]])
def test_another_light_neither_hides_a_pause_nor_makes_one(gain, pauses):
    frames, _ = sleeper(80, pauses=pauses, camera=Camera(breath_px=0.6))
    found = watch(changed(frames, lambda image, t: image * (gain if t > 42 else 1)))
    assert statuses(found, 62, 80) == {"no_breathing" if pauses else "ok"}
    assert pauses or "no_breathing" not in statuses(found, 1, 80)


def test_darkness_is_no_pause():
    found = watch(changed(sleeper(100)[0], lambda image, t: image * (t < 35) + 2))
    assert found[30].rr and "no_breathing" not in statuses(found, 1, 100)


@pytest.mark.parametrize("sensor", ["rgb", "thermal", "depth"])
def test_an_empty_room_has_no_signal(sensor):
    found = watch(sim_frames(f"sim:{sensor}?people=0", 50))
    assert statuses(found, 1, 50) == {"warming_up", "no_signal"}
    assert reasons(found, 22, 50) == {"not_found"}
    assert found[-1].since_rate is None


def test_a_pulsing_lamp_is_not_breathing():
    patch = 1 + 4 * blob((120, 160), [80, 60], [9, 9])

    def lit(frame):
        image = frame.image * (0.7 + 0.03 * patch * np.sin(2 * np.pi * frame.t / 3.7))
        return Frame(image.astype(np.uint8), frame.t)

    found = watch(map(lit, sim_frames("sim:rgb?people=0", 60)))
    assert "ok" not in statuses(found, 1, 60) and "flicker" in reasons(found, 20, 60)


def rolling(frames):
    rows = np.linspace(0, 4, 120)[:, None]
    return changed(
        frames, lambda image, t: image * (1 + 0.02 * np.sin(2 * np.pi * (rows + t / 2.9)))
    )


def swaying(frames):
    return swinging(frames, 22, 0.1, everywhere=True)


@pytest.mark.parametrize(
    ("mimic", "reason"), [(rolling, "flicker"), pytest.param(swaying, "mount_moves", marks=missed)]
)
def test_a_mimic_is_named(mimic, reason):
    assert reasons(watch(mimic(nobody(40))), 22, 40) == {reason}


@pytest.mark.parametrize("mimic", [rolling, swaying])
def test_a_mimic_has_no_rate_and_a_chest_beside_it_is_followed_into_its_pause(mimic):
    assert "ok" not in statuses(watch(mimic(nobody(40))), 1, 40)
    frames, curve = sleeper(65, 14, [(40, 70)])
    assert_followed_and_alarmed(watch(mimic(frames)), curve)


def test_a_machine_is_refused():
    assert reasons(watch(swinging(nobody(45), 14, 1)), 30, 45) == {"mechanical"}


@missed
def test_a_machine_never_has_a_rate_before_it_is_refused():
    assert "ok" not in statuses(watch(swinging(nobody(45), 14, 1)), 1, 45)


def test_a_slight_fast_rhythm_is_a_pulse_unless_it_is_an_infants():
    frames, curve = sleeper(30, 58, camera=Camera(breath_px=0.1, noise=0.5))
    assert reasons(watch(frames), 22, 30) == {"heartbeat"}
    assert watch(frames, age="infant")[-1].rr == pytest.approx(curve.rate(30), abs=2)


def falling(frames, crf):
    yield from transcode(frames[:300], Encoding(12), 10)
    yield from transcode(frames[300:], Encoding(crf, 10), 10)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("pauses", [[], [(50, 100)]])
def test_a_starved_encoder_gives_no_rate_and_no_alarm(pauses, live):
    found = watch(falling(sleeper(100, 18, pauses, Camera(breath_px=0.2))[0], 48), live=live)
    assert found[28].rr and "no_breathing" not in statuses(found, 1, 100)
    assert found[-1].alarms == ("no_rate",)


def test_a_starved_encoder_is_named():
    found = watch(falling(sleeper(100, 18, [], Camera(breath_px=0.2))[0], 48))
    assert found[-1].reason == "poor_picture"


def test_a_pause_in_a_picture_that_is_poorer_and_still_shows_breaths_raises_the_alarm():
    found = watch(falling(sleeper(90, 18, [(60, 95)], Camera(breath_px=1))[0], 24))
    assert reasons(found, 50, 60) == {None}
    assert statuses(found, 84, 90) == {"no_breathing"}


def test_shallow_breaths_are_no_gap():
    rng = np.random.default_rng(0)
    curve = breathe(rng, 70, 30)
    faint = (curve.t > 40) & (curve.t < 47)
    shallow = replace(curve, volume=np.where(faint, 0.4 * curve.volume + 0.3, curve.volume))
    found = watch(Camera(breath_px=0.8).film(rng, [act(rng, shallow)], 70))[50:]
    assert all(reading.rr == pytest.approx(curve.rate(reading.t), abs=2) for reading in found)


@pytest.mark.parametrize("gap_s", [6, 8, 9, 10, 11, 14])
def test_a_gap_that_may_count_or_not_gives_no_wrong_rate(gap_s):
    frames, curve = sleeper(90, 30, [(35, 35 + gap_s)])
    found = watch(frames)[55:]
    assert all(abs(r.rr - curve.rate(r.t)) < 3 for r in found if r.rr) and found[-1].rr
