"""Through the real pyusb."""

from itertools import repeat

import numpy as np
import pytest
import usb.backend.libusb1
import usb.core
from hypothesis import given
from hypothesis import strategies as st

from breathcam.sensors import flirone, open_source
from tests.fakes.thermal import FlirOne, flir_one_packet, scene
from tests.helpers import until_failure


@pytest.fixture
def plug(monkeypatch):
    def plug(*arguments):
        camera = FlirOne(*arguments)
        monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: camera)
        return camera

    return plug


@pytest.mark.parametrize("width", [80, 160])
@pytest.mark.parametrize("side_error", [usb.core.USBTimeoutError, usb.core.USBError])
def test_it_gives_both_pictures_and_drops_the_shutter(plug, width, side_error):
    packets = [flir_one_packet(width, n, "FFC" if n == 1 else "ON") for n in range(5)]
    chunks = [packets[4][700:], None]  # joined in mid-packet
    chunks += [part for packet in packets[:4] for part in (packet[:5000], None, packet[5000:])]
    plug([*chunks, packets[0][:900], packets[4]], side_error)
    frames, _ = until_failure("flirone:")
    thermal = [frame.image for frame in frames if frame.sensor == "thermal"]
    assert np.array_equal(thermal, [scene(width, number) for number in (0, 3, 4)])
    visible = [frame.image[0, 0] for frame in frames if frame.sensor == "rgb"]
    assert np.allclose(visible, [(200, 0, 0)] * 5, atol=3)


def test_it_is_told_to_stop_and_let_go(plug):
    camera = plug(repeat(flir_one_packet(80, 0)))
    frames = open_source("flirone:").read()
    next(frames)
    frames.close()
    assert tuple(camera.told[4:]) == camera.STOP
    assert (camera.claimed, camera.handles, camera.resets) == (set(), 0, 0)


def test_it_is_reset_when_it_stalls(plug, monkeypatch):
    monkeypatch.setattr(flirone, "FAULT_S", 0.1)
    camera = plug(repeat(None))
    assert "no frame" in until_failure("flirone:")[1]
    assert (camera.resets, camera.handles) == (1, 0)


STREAM = flir_one_packet(80, 0) * 3


@given(st.binary(max_size=40), st.lists(st.integers(0, len(STREAM)), max_size=9))
def test_packets_survive_any_split(noise, cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    chunks = [noise] + [STREAM[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
    found = list(flirone.split_packets(iter(chunks)))
    assert found == list(flirone.split_packets(iter([STREAM])))
    assert len(found) == 3
