from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.simulator.breathing import breathe
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam_calibration.datasets import find_cases
from breathcam_calibration.int8 import load_ranges
from breathcam_calibration.intervals import conformal_scale
from breathcam_calibration.references import Reference, read_reference
from breathcam_calibration.truth import truth_in_step
from tests.helpers import SAMPLES

T, BELT = np.arange(40) / 10, np.round(np.sin(np.arange(40)), 3)
CLEAN = "time,belt\n" + "".join(f"{t},{value}\n" for t, value in zip(T, BELT))


def around_midnight(t, form):
    return (datetime(2026, 3, 4, 23, 59, 58) + timedelta(seconds=t)).strftime(form)


def lines(header, row):
    return header + "".join(row(t, value) + "\n" for t, value in zip(T, BELT))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ", ").replace("\n", "\r\n\r\n"),
        CLEAN.partition("\n")[2],
        "Sample rate,10\n" + lines("time,belt,note\n", lambda t, value: f"{t},{value},lying still"),
        "Belt export, night 3\n\n" + CLEAN + ",\n",
        lines("", lambda t, value: f'"{t}","{value}"'),
        lines("Index,Resp,Heart,Time (s)\n", lambda t, value: f"7,{value},60,{t}"),
        lines("time_ms,belt\n", lambda t, value: f"{round(1000 * t)},{value}"),
        lines("time,belt\n", lambda t, value: f"2026-03-07 02:14:{t:06.3f},{value}"),
        lines("time,belt\n", lambda t, value: f"02:14:{t:04.1f},{value}"),
        lines("time (min),belt\n", lambda t, value: f"{t / 60:.9f},{value}"),
        *(
            lines("time;belt\n", lambda t, value, form=form: f"{around_midnight(t, form)};{value}")
            for form in (
                "%H:%M:%S.%f",
                "%I:%M:%S,%f %p",
                "%M:%S.%f",
                "%d/%m/%Y %H:%M:%S.%f",
                "%m/%d/%y %I:%M:%S.%f %p",
                "%d.%m.%Y, %H:%M:%S.%f",
                "%d %b %Y %H:%M:%S.%f",
                "%Y-%m-%dT%H:%M:%S.%f+01:00",
            )
        ),
    ],
    ids=lambda _: "",
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ordinary_variants_of_a_belt_file_load_alike(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    reference = read_reference(tmp_path / "a.csv")
    assert np.allclose(reference.t, T, atol=1e-5) and np.array_equal(reference.belt, BELT)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n4.5\n8\n",
        "breath_s\n1,5\n4,5\n8\n",
        "n;time\n1;1,5\n2;4,5\n3;8\n",
        "breath,onset\n1,1.5\n2,4.5\n3,8\n",
        "Breath no.,Onset (ms),Length\n1,1500,3\n2,4500,3.5\n3,8000,3\n",
    ],
)
def test_times_of_breaths(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    reference = read_reference(tmp_path / "a.csv")
    assert (reference.t.tolist(), reference.belt) == ([1.5, 4.5, 8], None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "three or more rows"),
        (CLEAN.replace("0.5,", "half,"), "line 7: 'half'"),
        (lines("t,a,b\n", lambda t, value: f"{t},{value},1"), "several columns"),
        (lines("t,belt\n", lambda t, value: f"{1000 * t},{value}"), "head the column ms"),
        ("time,belt\n02:59:59.8,1\n02:59:59.9,2\n02:00:00.0,3\n", "line 4: the clock goes back"),
        ("onset\n22:13:20\n22:13:24\n22:13:28\n", "not be times of day"),
    ],
    ids=lambda _: "",
)
def test_an_ambiguous_file_names_the_cause(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_reference(tmp_path / "a.csv")


@given(st.text('0123456789.,;:"\t\n -e', max_size=80))
def test_any_text_is_read_in_order_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        assert (np.diff(read_reference(path).t) > 0).all()
    except InputError as error:
        assert "any.csv" in str(error)


@pytest.mark.parametrize("lag_s", [-7.3, 4.6])
def test_a_belt_that_started_at_another_time_is_aligned(tmp_path, lag_s):
    rng = np.random.default_rng(0)
    curve = breathe(rng, 100, 16, 0.12)
    frames = [frame for frame in Depth().film(rng, [act(rng, curve)], 80) if frame.t >= 10]
    np.savez(
        tmp_path / "a.npz",
        frames=[f.image for f in frames],
        t=[f.t for f in frames],
        sensor="depth",
    )
    belt = np.c_[curve.t, 500 + 30 * curve.volume][curve.t >= 10 + lag_s]
    np.savetxt(tmp_path / "a.csv", belt, delimiter=",")
    truth = find_cases([tmp_path])[0].load().truth
    volume = np.interp(
        frames[0].t + (np.arange(len(truth.volume)) + 0.5) / 4, curve.t, curve.volume
    )
    assert np.corrcoef(truth.volume[truth.known], volume[truth.known])[0, 1] > 0.97
    assert truth.rate(60) == pytest.approx(curve.rate(70), abs=0.4)


@pytest.mark.parametrize("phase", np.arange(0, 1, 0.125))
def test_a_belt_gains_no_breath_at_its_start(phase):
    t = np.arange(600) / 10
    belt = np.cos(2 * np.pi * (t / 4 + phase)) * (1 + t / 200) + t / 100
    assert truth_in_step(Reference(t, belt), 60).rate(33) == pytest.approx(15, abs=0.2)


def test_a_conformal_interval_holds_nine_in_ten_new_errors():
    rng = np.random.default_rng(0)
    spreads = rng.uniform(0.1, 2, (2, 4000))
    errors = spreads * rng.standard_t(3, spreads.shape)
    scale = conformal_scale(errors[0], spreads[0])
    assert np.mean(np.abs(errors[1]) <= scale * spreads[1]) == pytest.approx(0.9, abs=0.02)


def test_ranges_of_format_1_open():
    assert load_ranges(SAMPLES / "ranges-1.json").limits == {"t1": 2.5}
