from tests.helpers import reasons, sim_frames, watch


def test_a_sleeper_is_starting_until_the_first_rate():
    found = watch(sim_frames("sim:depth", 20))
    first = next(reading.t for reading in found if reading.rr)
    assert reasons(found, 1, first - 1) == {"starting"}
    assert (reasons(found, first, 20), found[-1].since_rate) == ({None}, 0)
