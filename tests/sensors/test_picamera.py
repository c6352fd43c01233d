"""Through the real picamera2."""

import fcntl
import gc
import importlib.util
import os
import sys
from contextlib import closing
from unittest.mock import MagicMock

import pytest

from breathcam import InputError
from breathcam.sensors import open_source, picamera
from tests.fakes import libcamera
from tests.helpers import missing, until_failure


@pytest.fixture
def plug(monkeypatch):
    """The kernel's DMA heap is played by plain shared memory."""
    if not importlib.util.find_spec("picamera2"):
        missing("picamera2")
    monkeypatch.setitem(sys.modules, "libcamera", libcamera)
    monkeypatch.setitem(sys.modules, "kms", MagicMock())  # for its preview window
    from picamera2 import dma_heap

    def ioctl(descriptor, request, data):
        if request == dma_heap.DMA_HEAP_IOCTL_ALLOC:
            data.fd = os.memfd_create("dma")
            os.ftruncate(data.fd, data.len)
        return 0

    monkeypatch.setattr(dma_heap, "heapNames", ["/dev/null"])
    monkeypatch.setattr(fcntl, "ioctl", ioctl)

    def plug(*cameras):
        monkeypatch.setattr(libcamera.CameraManager, "cameras", cameras)
        return cameras and cameras[0]

    return plug


@pytest.mark.parametrize("mono", [False, True])
def test_it_sees_the_whole_field_in_rgb_and_locks_what_the_sensor_has(plug, mono):
    camera = plug(libcamera.Camera(mono, frames=10**6))
    with closing(open_source("picamera:").read()) as frames:
        frame = next(frame for frame in frames if camera.settings.get("AeEnable") is False)
    assert (frame.image.shape, *frame.image[0, 0]) == ((480, 640, 3), 200, 0, 0)
    assert libcamera.MODES[camera.mode][1] == (0, 0, 3280, 2464)
    assert camera.settings.get("AwbEnable") is (None if mono else False)
    assert not camera.claimed


def test_one_that_hangs_is_closed(plug, monkeypatch):
    monkeypatch.setattr(picamera, "WAIT_S", 0.5)
    camera = plug(libcamera.Camera(frames=0))
    assert "no frame" in until_failure("picamera:")[1]
    assert not camera.claimed


@pytest.mark.parametrize("cameras", [[], [libcamera.Camera(busy=True)]])
def test_a_failed_open_leaks_no_descriptor(plug, cameras):
    plug(*cameras)
    source = open_source("picamera:")
    gc.collect()
    before = len(os.listdir("/proc/self/fd"))
    for _ in range(20):
        assert "absent" in until_failure(source)[1]
    gc.collect()
    assert len(os.listdir("/proc/self/fd")) <= before


@pytest.mark.parametrize(
    "failure",
    [
        "ValueError('numpy.dtype size changed, may indicate binary incompatibility')",
        "ImportError('numpy.core.multiarray failed to import')",
    ],
)
def test_the_wrong_numpy_is_named_with_its_remedy(tmp_path, monkeypatch, failure):
    (tmp_path / "picamera2.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "picamera2", raising=False)
    with pytest.raises(InputError, match='pip install "numpy<2"'):
        open_source("picamera:")
