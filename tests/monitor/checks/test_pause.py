from tests.helpers import reasons, sim_frames, statuses, watch


def test_it_is_the_reason_before_the_alarm_and_during_it():
    found = watch(sim_frames("sim:depth?pause_at=30&pause_for=40", 65))
    assert statuses(found, 45, 65) == {"no_signal", "no_breathing"}
    assert reasons(found, 45, 65) == {"pause"}
