from tests.helpers import reasons, sim_frames, watch


def test_it_begins_five_seconds_after_the_last_frame_and_the_time_without_a_rate_runs_on():
    found = watch(frame for frame in sim_frames("sim:depth", 41) if not 25 < frame.t < 40)
    assert "no_frames" not in reasons(found, 1, 29)
    assert reasons(found, 30, 39) == {"no_frames"}
    assert found[38].since_rate == 39 - max(reading.t for reading in found if reading.rr)
