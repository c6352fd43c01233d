"""Through the real GStreamer."""

import os
from contextlib import closing

import pytest

from breathcam import InputError
from breathcam.sensors import child, jetson_csi, open_source
from tests.helpers import FAKES, PATIENCE_S, need, until_failure


@pytest.fixture
def scene(monkeypatch, tmp_path):
    need("gst-launch-1.0")
    monkeypatch.setenv("PATH", f"{FAKES}:{os.environ['PATH']}")
    monkeypatch.setenv("SCENE", str(tmp_path / "scene"))
    for name in ("OPENING_S", "WAIT_S", "CLOSING_S"):
        monkeypatch.setattr(child, name, PATIENCE_S)
    (tmp_path / "scene").write_text("1")
    return tmp_path / "scene"


def test_frames_come_past_the_chatter_and_gstreamer_is_not_killed(scene):
    with closing(open_source("jetson-csi:").read()) as frames:
        assert next(frames).image == pytest.approx(110, abs=2)
    assert int(scene.with_suffix(".log").read_text().split()[1]) >= 0


@pytest.mark.parametrize("brightness", [0.05, 40])
def test_lock_meters_before_it_holds(scene, brightness):
    scene.write_text(str(brightness))
    with closing(open_source("jetson-csi:?lock=1").read()) as frames:
        assert next(frames).image.mean() == pytest.approx(jetson_csi.TARGET, rel=0.25)


def test_gstreamers_own_error_is_passed_on(scene):
    assert "Resource not found" in until_failure("jetson-csi:1")[1]


def test_a_missing_gstreamer_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="apt install"):
        open_source("jetson-csi:")
