import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.sensors import ecg, open_source
from tests.helpers import assert_refused, breathcam

T = np.arange(400) / 100
COLUMNS = np.c_[T, np.sin(5 * T), 1 + 0 * T, T / 4, -T].round(4)


def samples(path):
    return np.concatenate([frame.image for frame in open_source(str(path)).read()])


@pytest.mark.parametrize(
    ("header", "separator", "mark", "encoding"),
    [
        ("time,ecg,acc_x,acc_y,acc_z", ",", ".", "utf-8"),
        ("Chest strap\r\n\r\nTime (s);ECG (mV);Acc X;Acc Y;Acc Z", ";", ",", "utf-16"),
        ("t\tLead II\tax\tay\taz", "\t", ".", "utf-8-sig"),
    ],
)
def test_a_table_as_people_save_it_equals_the_npz(tmp_path, header, separator, mark, encoding):
    lines = [separator.join(str(v).replace(".", mark) for v in row) for row in COLUMNS]
    (tmp_path / "a.CSV").write_text("\r\n".join([header, *lines, ""]), encoding)
    np.savez(tmp_path / "a.npz", ecg=COLUMNS[:, 1], ecg_hz=100, acc=COLUMNS[:, 2:], acc_hz=100)
    assert samples(tmp_path / "a.npz").shape == (997, 4)
    assert np.allclose(samples(tmp_path / "a.CSV"), samples(tmp_path / "a.npz"))


@given(st.floats(80, 1000), st.floats(2, 130))
def test_resampling_keeps_each_samples_time(hz, seconds):
    t = np.arange(int(hz * seconds)) / hz
    frames = list(ecg.from_tracks("", [(t + 7, t[:, None])]).read())
    assert [frame.image[0, 0] for frame in frames] == pytest.approx([f.t for f in frames], abs=1e-3)
    assert frames[-1].t > seconds - 0.3


def test_a_gap_is_not_drawn_over():
    t = np.r_[T, T + 20]
    assert not [f for f in ecg.from_tracks("", [(t, t[:, None])]).read() if 4 < f.t < 20]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"ecg": T}, "ecg_hz"),
        ({"ecg": T, "ecg_hz": 0}, "above 0"),
        ({"ecg": T, "ecg_hz": 10}, "80 or more"),
        ({"ecg": T * np.nan, "ecg_hz": 100}, "under a second"),
        ({"ecg": T, "ecg_hz": 100, "acc": T, "acc_hz": 100}, "shape"),
    ],
)
def test_a_bad_archive_names_its_fault(tmp_path, arrays, words):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=words):
        open_source(str(tmp_path / "a.npz"))


def test_an_ecg_is_not_recorded(tmp_path):
    assert_refused(breathcam("record", "sim:ecg", tmp_path / "a.mkv"), "holds pictures")


def test_clock_times_that_pass_midnight_keep_their_order(tmp_path):
    rows = [f"{'23:59' if t < 2 else '00:00'}:{(58 + t) % 60:05.2f},{t}" for t in T]
    (tmp_path / "a.csv").write_text("\n".join(["time,ecg", *rows]))
    assert samples(tmp_path / "a.csv")[:, 0] == pytest.approx(np.arange(997) / 250, abs=1e-3)


def test_a_long_table_takes_little_more_memory_than_its_numbers(tmp_path):
    count = 200_000
    (tmp_path / "a.csv").write_text("time,ecg\n" + "".join(f"{n / 250},7\n" for n in range(count)))
    tracemalloc.start()
    open_source(str(tmp_path / "a.csv"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * count
