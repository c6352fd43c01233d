import io
import sys

from breathcam.text import progress


def test_a_log_gets_a_line_for_each_tenth(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_S", -1)
    assert list(progress.track(range(50), "read", 50)) == list(range(50))
    assert capsys.readouterr().err.splitlines() == [f"read: {n} of 50" for n in range(5, 51, 5)]


def test_the_work_goes_on_when_the_log_is_on_a_full_disk(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_S", -1)
    with io.TextIOWrapper(io.FileIO("/dev/full", "w")) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        assert list(progress.track(range(50), "read", 50)) == list(range(50))
