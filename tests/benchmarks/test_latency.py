"""That the benchmark measures what it says. Nothing here depends on how fast the machine is."""

import pytest

from breathcam_benchmarks.latency import timings
from breathcam_benchmarks.latency.stages import STAGES, statistics
from tests.helpers import SAMPLES, assert_refused, command, need, table_rows


def test_every_stage_and_baseline_is_timed_without_torch(tmp_path, monkeypatch):
    need("mosquitto")
    (tmp_path / "torch.py").write_text("raise ImportError('a unit has no torch')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    files = "--json", tmp_path / "a.json", "--plot", tmp_path / "a.png"
    settings = "--size", "160x120", "--seconds", 16, "--teacher", SAMPLES / "model-2.onnx"
    done = command("breathcam-bench", "latency", *settings, "--lepton", 1, "--cameras", 2, *files)
    assert "times the CPU of Farneback" in done.stdout, done.stderr
    found = timings.load(tmp_path / "a.json")
    assert {label.split(",")[0] for label in found.runs} == {"int8", "fp32", "teacher"}
    assert (
        "; ".join(found.processes)
        == "breathcam run; decoding alone; Farneback; 2 cameras; live Lepton"
    )
    first, *_, last = done.stdout.splitlines()
    assert first.startswith("frame to MQTT: median") and first in last
    assert all(words in last for words in ("rgb 160x120 h264 at", "kernel", "live Lepton"))
    for run in found.runs.values():
        assert tuple(run.stages_ms) == STAGES
        assert all(0 < s.min <= s.median <= s.max for s in run.stages_ms.values())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("count", "given"), [(49, ""), (50, "p90"), (500, "p90 p99")])
def test_a_percentile_with_too_few_samples_is_withheld(count, given):
    found = statistics([n / 1000 for n in range(count)])
    assert (found["samples"], " ".join(key for key in found if key[0] == "p")) == (count, given)


def test_a_stream_that_was_reopened_is_named_in_the_line_to_paste():
    found = timings.load(SAMPLES / "latency-1.json")
    assert "reopened" not in found.summary()
    next(iter(found.runs.values())).reopenings = 2
    assert "reopened 2 times" in found.summary()


def test_format_2_opens_with_its_withheld_percentiles():
    run, *_ = timings.load(SAMPLES / "latency-2.json").runs.values()
    assert run.stages_ms["forward pass"].p99 is None and run.stages_ms["forward pass"].samples


def test_format_1_is_compared(tmp_path):
    slower = timings.load(SAMPLES / "latency-1.json")
    slower.processes["breathcam run"].cpu_s *= 3
    timings.save(tmp_path / "b.json", slower)
    done = command(
        "breathcam-bench", "latency", "--compare", SAMPLES / "latency-1.json", tmp_path / "b.json"
    )
    assert {row["B / A"] for row in table_rows(done.stdout)} == {"1.00", "3.00"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.mp4", "No such file"),
        ("--size 3x3", "even sides"),
        ("--json a.mp4", "end in .json"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    assert_refused(command("breathcam-bench", "latency", *arguments.split()), words)
