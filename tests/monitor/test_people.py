import numpy as np
import pytest

from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.stage import Seat
from breathcam.simulator.thermal import Thermal
from tests.monitor.scenes import sleeper
from tests.monitor.script import first_in, scripted

SEATS = [Seat(0.17, 0.6, 0.1), Seat(0.5, 0.6, 0.1), Seat(0.83, 0.6, 0.1)]


def names_by_rate(readings, t):
    return {round(r.rr / 10): r.zone for r in readings if r.t == t and r.rr}


def test_people_keep_their_names_while_others_come_and_go():
    rng = np.random.default_rng(1)
    absences = {10: [], 20: [(55, 95)], 30: [(-50, 40)]}
    people = [
        act(rng, breathe(rng, 135, rate, 0.03), absences=away) for rate, away in absences.items()
    ]
    found = scripted(
        Camera(shape=(100, 240)).film(rng, people, 135, SEATS), first_in(people, SEATS), people=3
    )
    before, between, after = (names_by_rate(found, t) for t in (40, 90, 134))
    assert (set(before), set(between), set(after)) == ({1, 2}, {1, 3}, {1, 2, 3})
    assert before.items() | between.items() == after.items()


@pytest.mark.parametrize("sensor", [Camera(), Thermal(), Depth()])
def test_one_person_is_not_found_twice(sensor):
    """Though the model finds their breathing wherever it looks."""
    found = scripted(*sleeper(60, camera=sensor), people=3)
    assert {reading.zone for reading in found if reading.rr} == {"person1"}
