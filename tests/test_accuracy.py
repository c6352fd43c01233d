"""The shipped weights on simulated scenes, in aggregate and with a margin. `judge` is the
measure; these only catch a product that is plainly broken."""

from itertools import product

import numpy as np

from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement
from tests.helpers import sim_frames, statuses, watch
from tests.monitor.scenes import sleeper

SENSORS = "rgb", "thermal", "depth", "rgb+thermal"


def test_every_sensor_reads_slow_and_fast_breathing():
    right = {}
    for sensor, rate in product(SENSORS, (6, 15, 70)):
        found = watch(sim_frames(f"sim:{sensor}?rate={rate}", 45))[15 if rate >= 15 else 36 :]
        right[sensor, rate] = np.mean([abs((one.rr or 0) / rate - 1) < 0.06 for one in found])
    assert np.mean(list(right.values())) > 0.85, right


def test_the_rate_is_what_a_nurse_would_count():
    habits = {"sighs": [(28, 33), (60, 64)]}, {"pauses": [(22, 27), (41, 46), (60, 65)]}
    errors, seconds = [], 0
    for habit, seed in product((*habits, {"unevenness": 0.22}), (5, 6)):
        frames, curve = sleeper(80, 34, seed=seed, **habit)
        seconds += len(found := watch(frames)[24:])
        errors += [abs(reading.rr - curve.rate(reading.t)) for reading in found if reading.rr]
    assert len(errors) > 0.85 * seconds and np.mean(errors) < 1


def test_pauses_are_caught_and_empty_rooms_get_no_rate():
    caught, rates = [], []
    for sensor in SENSORS:
        found = watch(sim_frames(f"sim:{sensor}?pause_at=30&pause_for=40", 62))
        caught.append(statuses(found, 54, 62) == {"no_breathing"})
        rates += [bool(reading.rr) for reading in watch(sim_frames(f"sim:{sensor}?people=0", 50))]
    assert sum(caught) >= 3 and np.mean(rates) < 0.01


def test_the_patterns_are_named():
    named = [
        reading.pattern == pattern
        for pattern in PATTERNS
        for reading in watch(sim_frames(f"sim:depth?pattern={pattern}", 130))[70:]
    ]
    assert np.mean(named) > 0.83


def test_two_people_in_one_zone_are_both_followed_and_neither_gives_its_rate():
    placements = [Placement(0.17, 0.6, 0.1), Placement(0.83, 0.6, 0.1)]
    for rng in map(np.random.default_rng, range(5)):
        people = [act(rng, breathe(rng, 90, rate, 0.03)) for rate in (14, 18)]
        found = watch(Camera().film(rng, people, 90, placements))
        assert "ok" not in statuses(found, 1, 90) and min(r.breathers for r in found[19:]) == 2
