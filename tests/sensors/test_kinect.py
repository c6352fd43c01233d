import sys

import pytest

from breathcam.tools.doctor import examine
from tests.fakes import pyk4a
from tests.helpers import until_failure


@pytest.fixture(autouse=True)
def kinect(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyk4a", pyk4a)
    monkeypatch.setenv("DISPLAY", ":0")
    yield
    assert not pyk4a.claimed


def test_it_gives_depth_on_its_own_clock():
    frames, _ = until_failure("kinect:")
    assert [(frame.sensor, frame.t) for frame in frames] == [("depth", t) for t in (0.5, 1.5, 2)]


def test_doctor_says_how_to_give_it_a_display(monkeypatch):
    monkeypatch.delenv("DISPLAY")
    monkeypatch.setattr("breathcam.tools.doctor.WAIT_S", 2)
    (check,) = [c for c in examine(None, {"source": ["kinect:"]}) if c.name == "sensor kinect:"]
    assert not check.ok and "Environment=DISPLAY=:0" in check.detail
