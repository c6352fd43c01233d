import threading
import time
from contextlib import closing

import numpy as np
import pytest

from breathcam import Frame, readings
from breathcam.sensors import feed
from breathcam.sensors.source import Source
from tests.helpers import PATIENCE_S

RNG = np.random.default_rng(0)


def picture():
    return RNG.integers(0, 255, (32, 32), np.uint8)


def plug(monkeypatch, read):
    monkeypatch.setattr(feed, "open_source", lambda name, hints: Source(name, read, device=True))


def until_recovered(source):
    """Readings up to the first one after a fault."""
    found = []
    with closing(readings(source, seconds=PATIENCE_S)) as stream:
        for reading in stream:
            found.append(reading)
            yield reading
            if [r.status == "sensor_fault" for r in found[-2:]] == [True, False]:
                return
    pytest.fail("it never recovered")


@pytest.mark.parametrize("fault", ["hangs", "unplugged", "frozen"])
def test_a_fault_is_reported_after_five_seconds_and_mends_itself(monkeypatch, caplog, fault):
    broken, mended, ended = threading.Event(), threading.Event(), threading.Event()

    def read():
        image, began = picture(), time.monotonic()  # its clock restarts with each opening
        while not ended.wait(0.05):
            if mended.is_set() or not broken.is_set():
                image = picture()
            elif fault == "hangs":
                ended.wait()
            elif fault == "unplugged":
                raise OSError("no such device")
            yield Frame(image, time.monotonic() - began)

    plug(monkeypatch, read)
    found, started = [], time.monotonic()
    for reading in until_recovered("camera"):
        found.append(reading)
        if not broken.is_set():
            broken.set()
            broke_s = time.monotonic() - started
        if reading.status == "sensor_fault":
            mended.set()
    ended.set()
    first = next(reading.t for reading in found if reading.status == "sensor_fault")
    assert first <= broke_s + 6.1  # the next whole second after five
    assert [reading.seq for reading in found] == list(range(len(found)))
    assert len([record for record in caplog.records if record.levelname == "WARNING"]) <= 1


def test_a_slow_reader_gets_the_newest_frames_and_the_rest_are_counted(monkeypatch):
    sent = threading.Event()

    def read():
        for n in range(500):
            yield Frame(np.full((32, 32), n, np.uint16), time.monotonic(), "depth")
        sent.set()
        threading.Event().wait(PATIENCE_S)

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
