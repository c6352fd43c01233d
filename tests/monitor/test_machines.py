"""The one rule about false rhythms, which holds even if the tracker believes in them."""

from dataclasses import replace

import numpy as np
import pytest

from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement
from tests.helpers import reasons, statuses
from tests.monitor.scenes import LEFT, assert_followed_and_alarmed, nobody, sleeper, swinging
from tests.monitor.script import Script, play, rhythm, scripted

MACHINE = Placement(125 / 160, 0.5, 0.06)


def drawn_to_machine(curve):
    """A model that sees the chest only once the machine's place is kept from it."""
    people = [act(np.random.default_rng(0), one) for one in (rhythm(27, 70), curve)]
    return Script(people, [MACHINE, LEFT])


def test_a_machine_is_refused_unless_the_patient_is_ventilated():
    frames = list(swinging(nobody(45), 27, 1))
    script = drawn_to_machine(rhythm(10, 70, until=0))
    assert reasons(play(frames, script), 25, 45) == {"mechanical"}
    assert play(frames, script, ventilated=True)[-1].rr == pytest.approx(27, abs=0.5)


def test_what_a_machine_moves_too_slightly_to_look_steady_is_refused_with_it():
    rng, motor = np.random.default_rng(0), rhythm(27, 70)
    noise = rng.normal(0, 0.3, len(motor.t) // 5 + 1).repeat(5)[: len(motor.t)]
    cloth = act(rng, replace(motor, volume=motor.volume + noise))
    frames = swinging(list(Camera().film(rng, [cloth], 69, [LEFT])), 27, 1)
    assert reasons(play(frames, drawn_to_machine(motor)), 25, 69) == {"mechanical"}


def test_a_machine_that_stops_raises_no_alarm():
    frames = nobody(60)
    half = len(frames) // 2
    script = Script([act(np.random.default_rng(0), rhythm(27, 60, until=30))], [MACHINE])
    found = play([*swinging(frames[:half], 27, 0.4), *frames[half:]], script)
    assert "no_breathing" not in statuses(found, 1, 60)


def test_a_chest_beside_one_is_followed_and_its_pause_is_seen():
    frames, curve = sleeper(65, 16, [(40, 70)])
    assert_followed_and_alarmed(play(swinging(frames, 27, 1), drawn_to_machine(curve)), curve)


@pytest.mark.parametrize("seed", range(3))
def test_a_very_regular_sleeper_keeps_their_rate(seed):
    frames, curve = sleeper(70, 20, unevenness=0.015, seed=seed)
    assert statuses(scripted(frames, curve), 22, 70) == {"ok"}


def test_an_ignored_part_is_not_seen_even_if_machines_are_believed():
    frames, curve = sleeper(30, 16)
    options = {"ventilated": True, "ignore": [(0.55, 0.2, 0.45, 0.6)]}
    rates = [
        r.rr for r in play(swinging(frames, 27, 1), drawn_to_machine(curve), **options) if r.rr
    ]
    assert len(rates) > 15 and rates == pytest.approx([curve.rate(30)] * len(rates), abs=1.5)
