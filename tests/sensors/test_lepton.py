"""Through the real flirpy, OpenCV and spidev."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.sensors.vospi import OutOfStep, assemble
from tests.fakes.thermal import FILLER, SpiLepton, pure_thermal, scene, vospi_packets
from tests.helpers import library


def assert_scenes(frames, width, numbers):
    assert np.array_equal([frame.image for frame in frames], [scene(width, n) for n in numbers])


@pytest.mark.parametrize("width", [80, 160])
@pytest.mark.parametrize("options", [{}, {"revision": 8}, {"telemetry": False}])
def test_on_usb_repeats_and_the_shutter_are_dropped(kernel, width, options):
    kernel.plug("video2", pure_thermal(width, **options))
    frames, _ = kernel.read("lepton:/dev/video2")
    assert_scenes(frames, width, [0, 1, 4, 5])
    if "telemetry" not in options:
        assert [frame.t for frame in frames] == [70.0, 70.114, 70.456, 70.57]


def test_it_is_looked_for_at_each_opening_and_tenths_become_centikelvin(kernel):
    kernel.plug("video2", pure_thermal(160, convert=lambda words: words // 10, resolution=0))
    udev = "from flirpy.camera.lepton import Lepton as L; L.find_video_device = [2, 77].pop"
    (none, _), (frames, _) = kernel.read("lepton:", before=udev, between=("", ""))
    assert none == []
    assert np.array_equal(frames[0].image, scene(160, 0) // 10 * 10)


@pytest.mark.parametrize("telemetry", [True, False])
def test_counts_without_radiometry_keep_their_differences_in_kelvin(kernel, telemetry):
    def counts(centikelvin):
        return np.rint(8192 + (centikelvin - 29500.0) / 2.25)

    kernel.plug("video2", pure_thermal(80, telemetry, counts, linear=0))
    (frame,), _ = kernel.read("lepton:2", 1)
    assert np.ptp(frame.image.astype(int) - scene(80, 0)) <= 3


def burst(width, number, telemetry=False, **options):
    return FILLER * 3 + b"".join(vospi_packets(width, number, telemetry, **options))


@pytest.mark.parametrize(("width", "telemetry"), [(80, 0), (80, 1), (160, 0), (160, 1)])
def test_on_spi_it_resyncs_after_a_bad_crc_and_skips_repeats(kernel, width, telemetry):
    library("spidev")
    frames = [burst(width, number, telemetry) for number in range(4)]
    spoilt = bytearray(frames[1])
    spoilt[-9] ^= 4
    repeat = burst(width, 9, telemetry, valid=False) if width == 160 else frames[2]
    sensor = kernel.plug(
        "spidev1.0", SpiLepton([frames[0] + spoilt, frames[2] + repeat + frames[3]])
    )
    url = f"lepton-spi:/dev/spidev1.0?version={2 if width == 80 else 3}&telemetry={telemetry}"
    assert_scenes(kernel.read(url, 3)[0], width, [0, 2, 3])
    assert sensor.hz == 20e6


def test_spi_is_read_on_while_our_own_process_is_held_up(kernel):
    library("spidev")
    sensor = kernel.plug("spidev0.0", SpiLepton([b"".join(burst(80, n) for n in range(8))]))
    # After the first frame, the reader waits until the sensor has been read to its end.
    done = kernel.folder / "done"
    read = sensor.read
    sensor.read = lambda count: (read(count), sensor.bursts or sensor.data or done.touch())[0]
    hold = f"""
import os, time
def islice(frames, count):
    yield next(frames)
    while not os.path.exists({str(done)!r}):
        time.sleep(0.01)
    yield from (next(frames) for _ in range(count - 1))
itertools = type("Tools", (), {{"islice": islice}})"""
    assert_scenes(kernel.read("lepton-spi:?version=2", 8, hold)[0], 80, range(8))


def test_an_absent_spi_bus_is_named(kernel):
    library("spidev")
    assert kernel.read("lepton-spi:7.7") == ([], "No such file or directory")


PACKETS = [packet for number in range(2) for packet in vospi_packets(160, number)]


@given(st.integers(0, 479), st.integers(1, 300))
def test_vospi_never_builds_a_frame_from_a_stream_with_a_hole(start, length):
    found = []
    if start < 240 and length == 240:  # whole frames' worth: the protocol cannot tell
        return
    with suppress(OutOfStep):
        found.extend(assemble(iter(PACKETS[:start] + PACKETS[start + length :]), 4, 60))
    assert set(found) <= {scene(160, n).astype(">u2").tobytes() for n in (0, 1)}
