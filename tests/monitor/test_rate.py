import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.monitor.rate import Rate, blend, extrema, find_breaths
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.person import act
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted, seeing


@given(st.floats(6, 80), st.floats(0, 6.3))
def test_counting_finds_the_rate_of_a_sine(rate, phase):
    wave = 1.4 * np.sin(np.arange(128) / 4 * rate / 60 * 2 * np.pi + phase).astype(np.float32)
    breaths = find_breaths(wave, np.ones(128, bool))
    assert 60 / breaths.periods_s.mean() == pytest.approx(rate, rel=0.01)


@given(st.lists(st.floats(-3, 3), max_size=80))
def test_extrema_alternate(values):
    wave = np.array(values)
    steps = np.diff(wave[extrema(wave)])
    assert (steps[1:] * steps[:-1] < 0).all()


def test_a_pause_is_no_slow_breath():
    wave = 1.4 * np.sin(np.arange(128) * np.pi / 6).astype(np.float32)
    wave[48:96] = 0
    assert find_breaths(wave, np.abs(np.arange(128) - 72) > 24).periods_s == pytest.approx(
        3, abs=0.3
    )


def test_the_streamed_waveform_follows_the_chest_one_way_up():
    rng = np.random.default_rng(0)
    curve = breathe(rng, 90, 15)

    def either_way_up(t, _):
        answer = seeing(curve)(t)
        return answer._replace(waveform=answer.waveform * (-1) ** (t // 3))

    found = scripted(Camera().film(rng, [act(rng, curve)], 90), curve, either_way_up)[20:]
    wave = np.concatenate([reading.waveform for reading in found])
    truth = np.interp(20.125 + np.arange(len(wave)) / 4, curve.t, curve.volume)
    assert abs(np.corrcoef(wave, truth)[0, 1]) > 0.9
    assert all(0 <= reading.since_breath < 6 for reading in found)
    assert all(reading.rr_breath == pytest.approx(15, abs=4) for reading in found)


@pytest.mark.parametrize(
    "habits",
    [
        {"sighs": [(28, 33), (60, 64)]},
        {"pauses": [(at, at + 5) for at in range(22, 80, 19)]},
        {"unevenness": 0.22},
    ],
    ids=["sighs", "periodic", "uneven"],
)
def test_the_rate_is_what_a_nurse_would_count(habits):
    frames, curve = sleeper(80, 34, **habits)
    found = [reading for reading in scripted(frames, curve)[24:] if reading.rr]
    assert len(found) >= 48
    assert np.mean([abs(reading.rr - curve.rate(reading.t)) for reading in found]) < 1


def test_a_long_pause_does_not_lower_the_rate_after_it():
    frames, curve = sleeper(85, 20, [(30, 50)])
    found = [reading for reading in scripted(frames, curve)[50:] if reading.rr]
    assert len(found) > 15 and all(abs(r.rr - curve.rate(r.t)) < 2 for r in found)


def test_a_noisy_sensors_ripples_are_not_counted_as_breaths():
    frames, curve = sleeper(60, 10)
    ripples = 0.5 * np.random.default_rng(0).standard_normal(400).astype(np.float32)

    def ragged(t, _):
        answer = seeing(curve)(t)
        return answer._replace(waveform=answer.waveform + ripples[4 * t :][:128], confidence=0.88)

    errors = [abs(r.rr - curve.rate(r.t)) for r in scripted(frames, curve, ragged) if r.rr]
    assert errors and max(errors) < 3


def test_rates_that_nearly_tie_are_averaged_and_a_far_one_never_is():
    rates = [Rate(18.4, 0.2), Rate(18.8, 0.4), Rate(12.0, 1), Rate(12.2, 1)]
    for lead in (-0.001, 0.001):
        found = blend(rates, [1.8 + lead, 1.8, 1.79, 0.2])
        assert found == pytest.approx((18.6, 0.3), abs=0.01)
    assert blend(rates, [1.9, 1.2, 0, 0]) == pytest.approx(rates[0], abs=0.01)
