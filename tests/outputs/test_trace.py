from msgspec.structs import replace

from breathcam.outputs import make_output
from breathcam.outputs.trace import kept_traces
from breathcam.sensors.trace import Header, read_seconds
from tests.helpers import SAMPLES, a_unit, assert_refused, breathcam, rows
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted


def test_the_minutes_around_an_alarm_are_kept_and_no_others(tmp_path):
    source = "sim:depth?pause_at=330&pause_for=30"
    flags = "--out", "trace:", "--out", "-", "--state-dir", tmp_path, "--speed", "inf"
    live = rows(breathcam("run", source, *flags, "--seconds", 430).stdout)
    began = next(number for number, row in enumerate(live) if row["alarm"])
    (path,) = kept_traces(tmp_path)
    again = rows(breathcam("run", path).stdout)
    assert "no_breathing" in path.name and path.stat().st_mode & 0o077 == 0
    assert [row["time"] for row in again] == [row["time"] for row in live[began - 300 : began + 61]]
    assert again[302]["status"] == "no_breathing"


def test_the_oldest_make_room(tmp_path):
    unit = a_unit(tmp_path, "cot", ("main",), trace_header=Header(front_end="cells/2"))
    output, found = make_output("trace:?mb=10", unit), scripted(*sleeper(52, pauses=[(25, 60)]))
    start = next(reading for reading in found if reading.alarm_changes)
    output.open()
    for t in range(1, 2000):
        output.write(
            replace(found[20] if t % 400 else start, t=t, device="cot", trace=bytes(10_000)), 0
        )
        if t < 400:
            assert not kept_traces(tmp_path)
    sizes = [path.stat().st_size for path in kept_traces(tmp_path)]
    assert len(sizes) == 2 and sum(sizes) <= 10e6


def test_an_earlier_trace_is_kept_and_another_file_is_not_overwritten(tmp_path):
    path, flags = tmp_path / "a.trace", ("--seconds", 3, "--speed", "inf")
    path.write_bytes((SAMPLES / "trace-1.trace").read_bytes())
    breathcam("run", "sim:depth", "--out", path, *flags)
    assert [len(list(read_seconds(one))) for one in (tmp_path / "a-2.trace", path)] == [115, 3]
    path.write_text("notes")
    assert_refused(breathcam("run", "sim:depth", "--out", path, *flags), "is no trace")
