from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from breathcam import Frame
from breathcam.sensors.clock import ClockMap
from tests.helpers import statuses
from tests.monitor.scenes import assert_followed_and_alarmed, sleeper
from tests.monitor.script import scripted


@given(
    st.floats(-1e6, 1e6),
    st.floats(-5e-4, 5e-4),
    st.lists(st.floats(0, 0.3), min_size=5, max_size=99),
)
def test_a_mapped_time_never_runs_ahead_of_arrival_or_far_behind(origin, drift, delays):
    clock = ClockMap()
    for n, delay in enumerate(delays):
        placed = clock.place(origin + n * (1 + drift), n + delay)
        assert n - 0.01 <= placed <= n + delay + 1e-6


@cache
def breather(rate):
    return sleeper(70, rate)


def delivered(frames, rng, speed=1.0, since=25, jitter_s=0, reset_s=0, lost=(), repeated=0):
    """As the runtime places the frames of a camera with these faults."""
    clock, arrived, image = ClockMap(), 0.0, frames[0].image
    for frame in frames:
        image = image if rng.random() < repeated else frame.image
        if not any(start < frame.t < start + length for start, length in lost):
            arrived = max(arrived, frame.t + rng.exponential(jitter_s))
            stamp = (
                frame.t + max(0, frame.t - since) * (speed - 1) + reset_s * (frame.t > since + 9)
            )
            yield Frame(image, clock.place(stamp, arrived))


@settings(max_examples=12)
@given(
    rate=st.sampled_from([12, 39]),
    speed=st.sampled_from([0, 0.5, 0.75, 0.97, 1, 1.1, 2]),
    jitter_s=st.floats(0, 0.12),
    reset_s=st.sampled_from([0, -1, -500, 1, 1e6]),
    lost=st.lists(st.tuples(st.floats(10, 65), st.floats(0.2, 4)), max_size=3),
    repeated=st.floats(0, 0.4),
)
@example(rate=39, speed=0.75, jitter_s=0.01, reset_s=0, lost=[], repeated=0)
@example(rate=39, speed=0, jitter_s=0.1, reset_s=-500, lost=[(40, 3), (50, 1)], repeated=0.3)
def test_no_fault_of_the_clock_gives_a_wrong_rate_or_an_alarm(rate, **faults):
    frames, curve = breather(rate)
    found = scripted(delivered(frames, np.random.default_rng(0), **faults), curve, live=True)
    rates = [(reading.rr, curve.rate(reading.t)) for reading in found if reading.rr]
    assert "no_breathing" not in statuses(found, 1, 70)
    assert len(rates) > 10
    assert all(abs(rr - truth) <= max(3, 0.1 * truth) for rr, truth in rates)


@pytest.mark.parametrize("speed", [0, 0.75, 1.5])
def test_a_pause_is_seen_in_time_whatever_the_clock_does(speed):
    frames, curve = sleeper(80, 30, [(55, 85)])
    found = scripted(delivered(frames, np.random.default_rng(0), speed, 15, 0.02), curve, live=True)
    assert_followed_and_alarmed(found, curve)
