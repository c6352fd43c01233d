import numpy as np
import pytest

from breathcam import InputError
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.feed import Feed
from breathcam.tools.sensor_check import judge_sensor, watch_sensor
from tests.helpers import sim_frames, write_video


def judge(feed):
    return judge_sensor(feed, watch_sensor(feed, Calibration(), 8, 6))


def test_a_sound_stream_is_described(clip):
    assert "rgb 160x120 at 10.0 fps; a bit rate of" in judge(Feed([str(clip)]))


@pytest.mark.parametrize(
    ("every", "crf", "words"), [(5, 14, "frame rate is 2.0"), (1, 51, "bit rate")]
)
def test_too_few_frames_or_bits_are_named(tmp_path, every, crf, words):
    path = write_video(tmp_path / "a.mp4", sim_frames("sim:", 8)[::every], crf=crf)
    with pytest.raises(InputError, match=words):
        judge(Feed([str(path)]))


@pytest.mark.parametrize("speed", [0, 0.75, 1, 1.3])
def test_a_clock_is_judged_through_a_jittery_network(clip, speed):
    feed, t = Feed([str(clip)]), np.arange(90) / 15
    delays = np.random.default_rng(0).exponential(0.05, len(t))
    feed.stamps = lambda: list(zip(speed * t, t + delays))
    if speed == 1:
        assert "its clock keeps time" in judge(feed)
    else:
        with pytest.raises(InputError, match="its clock runs at"):
            judge(feed)
