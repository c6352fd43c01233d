import os
import sys
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import usb.core
import usb.util
from flirpy.camera.lepton import Lepton
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.sensors import auto, open_source, v4l2
from breathcam.sensors.flirone import split_packets
from breathcam.sensors.lepton_spi import OutOfStep, assemble
from tests.fakes import cameras, thermal
from tests.fakes.thermal import FILLER, flir_one_packet, scene, vospi_packets


def until_failure(source):
    frames = []
    with pytest.raises(OSError):
        frames.extend((open_source(source) if isinstance(source, str) else source).read())
    return frames


def assert_scenes(frames, width, numbers):
    assert np.array_equal([frame.image for frame in frames], [scene(width, n) for n in numbers])


@pytest.mark.parametrize("width", [80, 160])
@pytest.mark.parametrize("options", [{}, {"flat": True}, {"telemetry": False}])
def test_lepton_through_the_real_flirpy_drops_repeats_and_the_shutter(monkeypatch, width, options):
    board = thermal.PureThermal(width, **options)
    monkeypatch.setattr(cv2, "VideoCapture", board)
    frames = until_failure("lepton:/dev/video2")
    assert_scenes(frames, width, [0, 1, 4, 5])
    assert not board.open
    if "telemetry" not in options:
        assert [frame.t for frame in frames] == [70.0, 70.114, 70.456, 70.57]


def test_lepton_is_looked_for_at_each_opening_and_gives_centikelvin(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", thermal.PureThermal(160, resolution=0))
    monkeypatch.setattr(Lepton, "find_video_device", iter([0, 2]).__next__)
    source = open_source("lepton:")
    assert until_failure(source) == []
    assert np.array_equal(until_failure(source)[0].image, scene(160, 0) // 10 * 10)


@pytest.mark.parametrize(("width", "telemetry"), [(80, 0), (80, 1), (160, 0), (160, 1)])
def test_vospi_resyncs_after_a_bad_crc_and_skips_repeats(monkeypatch, width, telemetry):
    def frame(number, **options):
        return FILLER * 3 + b"".join(vospi_packets(width, number, telemetry, **options))

    spoilt = bytearray(frame(1))
    spoilt[-9] ^= 4
    repeat = frame(9, valid=False) if width == 160 else frame(2)
    spi = thermal.SpiDev([frame(0) + spoilt, frame(2) + repeat + frame(3)])
    monkeypatch.setitem(sys.modules, "spidev", SimpleNamespace(SpiDev=spi))
    url = f"lepton-spi:/dev/spidev1.0?version={2 if width == 80 else 3}&telemetry={telemetry}"
    frames = open_source(url).read()
    assert_scenes(list(islice(frames, 3)), width, [0, 2, 3])
    assert spi.opened == (1, 0)
    frames.close()
    assert not spi.opened


PACKETS = [packet for number in range(2) for packet in vospi_packets(160, number)]


@given(st.integers(0, 479), st.integers(1, 300))
def test_vospi_never_builds_a_frame_from_a_stream_with_a_hole(start, length):
    found = []
    if start < 240 and length == 240:  # whole frames' worth: the protocol cannot tell
        return
    with suppress(OutOfStep):
        found.extend(assemble(iter(PACKETS[:start] + PACKETS[start + length :]), 4, 60))
    assert all(any(np.array_equal(words, scene(160, n).ravel()) for n in (0, 1)) for words in found)


@pytest.mark.parametrize("width", [80, 160])
def test_flir_one_gives_both_pictures_and_drops_the_shutter(monkeypatch, width):
    packets = [flir_one_packet(width, n, "FFC" if n == 1 else "ON") for n in range(5)]
    chunks = [packets[4][700:], None]  # joined in mid-packet
    chunks += [part for packet in packets[:4] for part in (packet[:5000], None, packet[5000:])]
    device, disposed = thermal.FlirOne([*chunks, packets[0][:900], packets[4]]), []
    ids = {"find_all": True, "idVendor": 0x09CB, "idProduct": 0x1996}
    monkeypatch.setattr(usb.core, "find", lambda **wanted: [device] * (wanted == ids))
    monkeypatch.setattr(usb.util, "claim_interface", lambda device, n: device.calls.append(n))
    monkeypatch.setattr(usb.util, "dispose_resources", disposed.append)
    frames = until_failure("flirone:")
    assert_scenes([frame for frame in frames if frame.sensor == "thermal"], width, [0, 3, 4])
    visible = [frame.image[0, 0] for frame in frames if frame.sensor == "rgb"]
    assert np.allclose(visible, [(200, 0, 0)] * 5, atol=3)
    assert disposed == [device]


STREAM = flir_one_packet(80, 0) * 3


@given(st.binary(max_size=40), st.lists(st.integers(0, len(STREAM)), max_size=9))
def test_flir_one_packets_survive_any_split(noise, cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    chunks = [noise] + [STREAM[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
    assert list(split_packets(iter(chunks))) == list(split_packets(iter([STREAM])))
    assert len(list(split_packets(iter(chunks)))) == 3


@pytest.mark.parametrize("starts", [True, False])
def test_kinect_gives_depth_on_its_own_clock_and_is_left_closed(monkeypatch, starts):
    monkeypatch.setitem(sys.modules, "pyk4a", kinect := cameras.Pyk4a(starts))
    frames = until_failure("kinect:")
    assert [(f.sensor, f.t) for f in frames] == [("depth", t) for t in (0.5, 1.5, 2)] * starts
    assert not kinect.opened


def test_picamera_swaps_its_bytes_locks_exposure_and_closes_after_a_timeout(monkeypatch):
    camera = cameras.Picamera2()
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=camera))
    frames = until_failure("picamera:")
    assert (frames[-1].t, *frames[-1].image[0, 0]) == (4, 200, 0, 0)
    assert (camera.state, camera.controls) == ("closed", {"AeEnable": False, "AwbEnable": False})


def test_a_webcam_is_metered_again_at_dusk_and_found_under_another_number(monkeypatch, tmp_path):
    link = tmp_path / "usb-camera-video-index0"
    link.symlink_to("/dev/video70")
    monkeypatch.setattr(v4l2, "BY_ID", tmp_path)
    monkeypatch.setattr(cv2, "VideoCapture", camera := cameras.Webcam("/dev/video70"))
    source = open_source("/dev/video70")
    first = until_failure(source)[0]
    assert (first.t, *first.image[0, 0]) == (5.1, 200, 0, 0)
    assert camera.exposures == [(0, 3), (2, 1), (30, 3), (32, 1)]
    link.unlink()
    link.symlink_to("/dev/video72")
    camera.node = "/dev/video72"
    assert len(until_failure(source)) == 400


def test_jetson_csi_reads_frames_past_the_chatter(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="apt install"):
        open_source("jetson-csi:1")
    (tmp_path / "gst-launch-1.0").write_text(f"#!{sys.executable}\n{cameras.GST_LAUNCH}")
    os.chmod(tmp_path / "gst-launch-1.0", 0o755)
    assert [set(frame.image.flat) for frame in until_failure("jetson-csi:1")] == [{10}, {20}, {30}]


def test_auto_passes_over_codecs_and_prefers_a_thermal_sensor(monkeypatch, tmp_path):
    def add(folder, driver="other", **files):
        (tmp_path / folder / "device").mkdir(parents=True)
        (tmp_path / folder / "device/driver").symlink_to(tmp_path / driver)
        for name, text in files.items():
            (tmp_path / folder / name).write_text(f"{text}\n")
        return auto.find_sensor()

    monkeypatch.setattr(auto, "SYS", tmp_path)
    assert until_failure("auto") == []
    assert add("class/video4linux/video10", name="bcm2835-codec-decode", index=0) is None
    assert add("class/video4linux/video3", "uvcvideo", name="Webcam", index=1) is None
    assert add("class/video4linux/video2", "uvcvideo", name="Webcam", index=0) == "/dev/video2"
    assert add("class/video4linux/video0", name="unicam-image", index=0) == "picamera:"
    assert add("bus/usb/devices/1-1", idVendor="1e4e", idProduct="0100") == "lepton:"
