import pytest

from tests.helpers import reasons, statuses, watch
from tests.monitor.scenes import assert_followed_and_alarmed, nobody, sleeper, swinging


def test_a_machine_is_refused_unless_the_patient_is_ventilated():
    frames = list(swinging(nobody(45), 27, 1))
    assert reasons(watch(frames), 25, 45) == {"mechanical"}
    assert watch(frames, ventilated=True)[-1].rr == pytest.approx(27, abs=0.5)


def test_a_machine_that_stops_raises_no_alarm():
    frames = nobody(60)
    assert "no_breathing" not in statuses(
        watch([*swinging(frames[:300], 27, 0.4), *frames[300:]]), 1, 60
    )


def test_a_chest_beside_one_is_followed_and_its_pause_is_seen():
    frames, curve = sleeper(65, 16, [(40, 70)])
    assert_followed_and_alarmed(watch(swinging(frames, 27, 1)), curve)


@pytest.mark.parametrize("seed", range(3))
def test_a_very_regular_sleeper_keeps_their_rate(seed):
    frames, _ = sleeper(70, 20, unevenness=0.015, seed=seed)
    assert statuses(watch(frames), 22, 70) == {"ok"}


def test_an_ignored_part_is_not_seen_even_if_machines_are_believed():
    frames, curve = sleeper(30, 16)
    found = watch(swinging(frames, 27, 1), ventilated=True, ignore=[(0.55, 0.2, 0.45, 0.6)])
    assert [r.rr for r in found if r.rr] == pytest.approx(
        [curve.rate(30)] * sum(bool(r.rr) for r in found), abs=1.5
    )
    assert found[-1].rr
