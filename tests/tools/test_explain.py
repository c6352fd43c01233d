import av
import cv2
import numpy as np
import pytest

from breathcam.sensors.feed import Feed
from breathcam.tools.explain.chart import chart
from breathcam.tools.explain.moments import moments
from tests.helpers import SAMPLES, assert_refused, breathcam
from tests.monitor.script import Script, rhythm, scripted_monitor, seeing

TRACE = SAMPLES / "trace-1.trace"


def test_the_best_candidate_and_the_reason_are_shown_where_there_is_no_rate():
    script = Script([], [], lambda t, _: seeing(rhythm(27, 40))(t)._replace(presence=0.2))
    feed = Feed(["sim:depth?people=0"], 40, np.inf)
    zones = list(zip(*moments(feed, scripted_monitor(script))))
    waveform, rate, *_, places, summary = chart(zones, "$a_{").axes
    assert np.ma.median(rate.collections[0].get_offsets()[:, 1]) == pytest.approx(27, abs=0.3)
    assert np.isnan(rate.lines[0].get_ydata()).all()
    assert len(waveform.lines[2].get_xdata()) == pytest.approx(14, abs=2)
    assert len(places.collections[0].get_offsets())
    assert "A rate in 0 of 40 s" in summary.texts[0].get_text()
    assert "not_found" in summary.texts[0].get_text()


def test_a_trace_is_drawn_for_each_zone(tmp_path):
    zones = "--zone", "a=0,0,0.5,1", "--zone", "b=0.5,0,0.5,1"
    assert breathcam("explain", TRACE, *zones, "--out", tmp_path / "why.png").returncode == 0
    assert cv2.imread(str(tmp_path / "why.png")).shape == (1440, 1280, 3)


def test_a_video_is_as_long_as_its_recording_and_changes(tmp_path, clip):
    breathcam("explain", clip, "--seconds", 12, "--out", tmp_path / "why.mp4")
    with av.open(str(tmp_path / "why.mp4")) as file:
        frames = [frame.to_ndarray(format="gray") for frame in file.decode(video=0)]
    assert len(frames) == pytest.approx(12 * 8, abs=2)
    assert cv2.absdiff(frames[8], frames[-8]).max() > 100


def test_what_cannot_be_drawn_is_refused(tmp_path, clip):
    assert_refused(breathcam("explain", TRACE, "--out", tmp_path / "why.mp4"), "FILE.png")
    assert_refused(breathcam("explain", clip, "--out", clip), "is the source")
    assert_refused(breathcam("explain", clip, "--out", tmp_path / "no/why.png"), "no folder")
