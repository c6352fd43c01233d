import subprocess
import threading
import time
from contextlib import closing
from itertools import count, groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import Frame, readings
from breathcam.sensors import feed
from breathcam.sensors.live import ClockMap
from breathcam.sensors.source import Source
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import missing, wait_until

RNG = np.random.default_rng(0)


def picture():
    return RNG.integers(0, 255, (32, 32), np.uint8)


def plug(monkeypatch, read):
    monkeypatch.setattr(feed, "open_source", lambda name: Source(name, read, device=True))


def until_recovered(source):
    """Readings up to the first one after a fault."""
    found = []
    with closing(readings(source, seconds=60)) as stream:
        for reading in stream:
            found.append(reading)
            yield reading
            if [r.status == "sensor_fault" for r in found[-2:]] == [True, False]:
                return
    pytest.fail("it never recovered")


@pytest.mark.parametrize("fault", ["hangs", "unplugged", "frozen"])
def test_a_fault_is_reported_after_five_seconds_and_mends_itself(monkeypatch, caplog, fault):
    began, release, good = time.monotonic(), threading.Event(), []

    def read():
        image = picture()
        for n in count():  # the device's clock restarts with each opening
            time.sleep(0.05)
            elapsed = time.monotonic() - began
            if not 1.5 < elapsed < 7.4:
                image = picture()
                good.append(elapsed)
            elif fault == "hangs":
                release.wait()
            elif fault == "unplugged":
                raise OSError("no such device")
            yield Frame(image, n * 0.05)

    plug(monkeypatch, read)
    found = list(until_recovered("camera"))
    release.set()
    first = next(reading.t for reading in found if reading.status == "sensor_fault")
    assert first <= max(t for t in good if t < 2) + 6  # the next whole second after five
    assert [reading.seq for reading in found] == list(range(len(found)))
    assert len([record for record in caplog.records if record.levelname == "WARNING"]) <= 1


def test_a_slow_reader_gets_the_newest_frames_and_the_rest_are_counted(monkeypatch):
    sent = threading.Event()

    def read():
        for n in range(500):
            yield Frame(np.full((32, 32), n, np.uint16), time.monotonic(), "depth")
        sent.set()
        threading.Event().wait(3)

    plug(monkeypatch, read)
    source, values = feed.Feed(["camera"]), []
    with closing(source.events()) as events:
        for frame in (event for event in events if isinstance(event, Frame)):
            sent.wait()
            values.append(frame.image[0, 0])
            if values[-1] == 499:
                break
    assert len(values) < 70
    assert len(values) + source.dropped == 500


@given(
    st.floats(-1e6, 1e6),
    st.floats(-5e-4, 5e-4),
    st.lists(st.floats(0, 0.3), min_size=5, max_size=99),
)
def test_a_mapped_time_never_runs_ahead_of_arrival_or_far_behind(origin, drift, delays):
    clock = ClockMap()
    for n, delay in enumerate(delays):
        placed = clock.place(origin + n * (1 + drift), n + delay)
        assert n - 0.01 <= placed <= n + delay + 1e-6


def test_rtsp_recovers_when_its_server_returns(caplog):
    script = Path(__file__).parent.parent / "fakes/rtsp_server.py"
    probe = "import gi; gi.require_version('GstRtspServer', '1.0')"
    if not Path("/usr/bin/python3").exists() or subprocess.call(["/usr/bin/python3", "-c", probe]):
        missing("GStreamer's RTSP server")
    port = free_port()

    def serve():
        process = subprocess.Popen(["/usr/bin/python3", script, str(port)])
        wait_until(lambda: listening(port))
        return process

    server, seen = serve(), []
    try:
        for reading in until_recovered(f"rtsp://me:hunter2@127.0.0.1:{port}/cot"):
            seen.append(reading.status == "sensor_fault")
            if reading.t == 7:
                server.kill()
            elif seen[-2:] == [False, True]:
                server.wait()
                server = serve()
    finally:
        server.kill()
        server.wait()
    assert [fault for fault, _ in groupby(seen)] == [False, True, False]
    assert seen.index(True) >= 10
    assert "rtsp://me:***@" in caplog.text
    assert "hunter2" not in caplog.text
