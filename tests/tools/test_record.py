import time

import numpy as np
import pytest

from breathcam import Frame, readings
from breathcam.api import open_core
from breathcam.sensors import feed, open_source
from breathcam.sensors.source import Source
from breathcam.tools.record import Recorder
from tests.helpers import SAMPLES, assert_refused, breathcam, rows, sim_frames, wait_until


def measured(found):
    return [reading.to_dict(waveform=True) | {"run": 0, "time": 0} for reading in found]


@pytest.mark.parametrize("source", ["sim:rgb+thermal", "sim:depth"])
def test_a_replay_gives_the_same_readings(tmp_path, source):
    breathcam("record", source, tmp_path / "a.mkv", "--seconds", 25.5, "--speed", "inf")
    replayed = measured(readings(tmp_path / "a.mkv"))
    assert replayed == measured(readings(source, seconds=25.5, speed=np.inf))
    assert replayed[-1]["rr"]


def test_a_live_run_with_a_late_start_and_jitter_replays_exactly(tmp_path, monkeypatch):
    def device(name, hints):
        def read():
            began, rng = time.monotonic() + 1.3, np.random.default_rng(0)
            for frame in frames[name]:
                time.sleep(max(0, began + frame.t + 0.05 * rng.random() - time.monotonic()))
                colour = np.dstack([frame.image, frame.image // 2, frame.image])
                yield Frame(
                    colour if frame.sensor == "rgb" else frame.image, frame.t + 99, frame.sensor
                )

        return Source(name, read, device=True)

    frames = {name: sim_frames(f"sim:{name}?rate=40", 60) for name in ("rgb", "thermal")}
    with monkeypatch.context() as patch:
        patch.setattr(feed, "open_source", device)
        recorder = Recorder(tmp_path / "a.mkv", True, False)
        monitor, live = open_core(live=True), []
        for event in feed.Feed(list(frames), seconds=55).events():
            live += monitor.advance(event)
            if isinstance(event, Frame):
                recorder.add(event)
                if live and live[-1].rr:
                    break
        recorder.close()
    assert measured(readings(tmp_path / "a.mkv")) == measured(live)
    assert live[-1].rr


def test_a_file_cut_by_power_loss_replays_up_to_the_cut(start, tmp_path):
    path = tmp_path / "a.mkv"
    process = start("record", "sim:thermal", path, "--speed", 20)
    wait_until(lambda: path.exists() and path.stat().st_size > 1.2e6)
    process.kill()
    process.wait()
    path.write_bytes(path.read_bytes()[:-777])
    done = breathcam("run", path)
    assert (done.returncode, rows(done.stdout)[-1]["status"]) == (0, "ok")
    assert "is damaged" in done.stderr


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "a.mkv"
    path.write_text("precious")
    arguments = "record", "sim:", path, "--seconds", 1, "--speed", "inf"
    assert_refused(breathcam(*arguments), "--overwrite")
    assert path.read_text() == "precious"
    assert breathcam(*arguments, "--overwrite").returncode == 0
    assert_refused(breathcam("record", path, path, "--overwrite"), "also the source")


def test_a_change_of_size_goes_on_in_a_second_file(tmp_path):
    recorder = Recorder(tmp_path / "a.mkv", False, False)
    for number in range(10):
        recorder.add(Frame(np.full((32 if number < 6 else 64, 32), number, np.uint8), number))
    recorder.close()
    parts = [open_source(str(tmp_path / name)).read() for name in ("a.mkv", "a-2.mkv")]
    assert [frame.image[0, 0] for part in parts for frame in part] == list(range(10))


def test_format_1_opens():
    frames = list(open_source(str(SAMPLES / "recording-1.mkv")).read())
    found = [(frame.sensor, frame.stream, frame.t, frame.image[0, 0].tolist()) for frame in frames]
    assert found == [
        ("rgb", 0, 0.25, [1, 2, 3]),
        ("thermal", 1, 0.3, 30001),
        ("depth", 2, 0.4, 1500),
    ]
