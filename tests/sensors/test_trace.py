import os
import pickle
import zlib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breathcam import InputError, readings
from breathcam.sensors.trace import LENGTH, MAGIC, Header, pack, read_header, read_seconds
from tests.helpers import SAMPLES, assert_refused, breathcam, rows

SAMPLE = SAMPLES / "trace-1.trace"
HALVES = "--zone", "left=0,0,0.5,1", "--zone", "right=0.5,0,0.5,1"


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("sim:rgb?people=2&rate=14", HALVES),
        ("sim:thermal?pause_at=20&pause_for=30", ("--age", "child")),
        ("sim:depth?people=2", ("--people", 2)),
        ("sim:rgb+thermal?rate=24", ()),
    ],
)
def test_a_trace_replays_as_the_live_run_went(tmp_path, source, flags):
    path, outputs = tmp_path / "run.trace", ("--out", "-", "--speed", "inf")
    live = rows(breathcam("run", source, *flags, *outputs, "--out", path, "--seconds", 40).stdout)
    again = rows(breathcam("run", path, *outputs).stdout)
    assert any(row["rr"] for row in live)
    assert [row | {"run": ""} for row in again] == [row | {"run": ""} for row in live]
    assert path.stat().st_size < 1.5e6 * 40 / 60


def test_format_1_opens_whole():
    assert (read_header(SAMPLE).format, len(list(readings(SAMPLE)))) == (1, 115)


@settings(max_examples=15)
@given(st.integers(200, 60_000))
def test_a_cut_one_is_read_up_to_the_cut(tmp_path_factory, size):
    path = tmp_path_factory.mktemp("cut") / "cut.trace"
    path.write_bytes(SAMPLE.read_bytes()[:size])
    whole = len(pack(read_header(path))) + sum(len(pack(one)) for one in read_seconds(path))
    assert size - 5000 < whole <= size + 100


@settings(max_examples=25)
@given(st.integers(0, 20_000), st.binary(min_size=1, max_size=8))
def test_damage_ends_it_or_is_refused(tmp_path_factory, at, junk):
    path, data = tmp_path_factory.mktemp("bad") / "bad.trace", SAMPLE.read_bytes()[:25_000]
    path.write_bytes(data[:at] + junk + data[at:])
    with suppress(InputError):
        assert len(list(readings(path))) < 115


def record(data):
    return LENGTH.pack(len(zlib.compress(data))) + zlib.compress(data)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (pickle.dumps(os.getcwd), "no trace"),
        (MAGIC + record(bytes(10**7)), "no trace"),
        (pack(Header(format=2, front_end="cells/2")), "newer"),
        (pack(Header(front_end="cells/9")), "another --model"),
    ],
    ids=["empty", "pickle", "bomb", "newer", "front end"],
)
def test_what_is_no_trace_of_ours_is_refused(tmp_path, data, words):
    (tmp_path / "a.trace").write_bytes(data)
    assert_refused(breathcam("run", tmp_path / "a.trace"), words)
