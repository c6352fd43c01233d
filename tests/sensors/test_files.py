import os
import pickle
import subprocess

import numpy as np
import pytest

from breathcam import Frame, InputError, readings
from breathcam.sensors import open_source
from breathcam.sensors.source import Hints
from tests.helpers import assert_refused, breathcam, need, rows, sim_frames, write_video


def frames_of(path):
    return list(open_source(str(path)).read())


def test_frames_keep_their_own_uneven_times(tmp_path):
    frames = [frame for frame in sim_frames("sim:", 6) if round(10 * frame.t) % 7 not in (2, 3)]
    read = frames_of(write_video(tmp_path / "a.mp4", frames))
    assert [frame.t for frame in read] == pytest.approx([frame.t for frame in frames])


@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_a_rotated_video_is_turned_upright(tmp_path, degrees):
    frames = sim_frames("sim:", 1)
    image = frames_of(write_video(tmp_path / "a.mp4", frames, rotation=degrees))[0].image
    upright = np.rot90(frames[0].image, degrees // 90)
    assert np.corrcoef(image.ravel(), upright.ravel())[0, 1] > 0.98


def test_a_stream_that_restarts_at_another_size_is_read_through(tmp_path):
    frames = sim_frames("sim:", 10)
    large = [Frame(frame.image.repeat(2, 0).repeat(2, 1), frame.t) for frame in frames]
    parts = [write_video(tmp_path / "part.ts", part).read_bytes() for part in (frames, large)]
    (tmp_path / "both.ts").write_bytes(b"".join(parts))
    assert len(list(readings(tmp_path / "both.ts"))) >= 19


@pytest.mark.parametrize("name", ["cut.mkv", "holed.mkv", "holed.mp4"])
def test_a_damaged_recording_gives_its_readings_and_a_warning(tmp_path, name):
    path = write_video(tmp_path / name, sim_frames("sim:", 40))
    data = bytearray(path.read_bytes())
    middle = 2 * len(data) // 3
    data[middle : None if "cut" in name else middle + 9000] = b"" if "cut" in name else bytes(9000)
    path.write_bytes(data)
    done = breathcam("run", path)
    assert done.returncode == 0
    assert "ok" in {reading["status"] for reading in rows(done.stdout)}
    assert "is damaged" in done.stderr


@pytest.mark.parametrize("change", [np.asarray, np.asfortranarray, lambda a: a.astype(">u2")])
def test_an_archive_gives_its_frames(tmp_path, change):
    images = np.arange(3 * 20 * 30, dtype=np.uint16).reshape(3, 20, 30)
    np.savez_compressed(tmp_path / "a.npz", frames=change(images), t=[5, 6, 8], sensor="Thermal")
    read = frames_of(tmp_path / "a.npz")
    assert np.array_equal([frame.image for frame in read], images)
    assert [(frame.t, frame.sensor) for frame in read] == [(t, "thermal") for t in (5, 6, 8)]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"t": [0, 1]}, "each of the 3 frames"),
        ({"t": [0, 1, np.nan]}, "finite time"),
        ({"t": [0, 3000, 6000]}, "fits no camera"),
        ({"t": None}, "no 't'"),
        ({"sensor": "radar"}, "unknown sensor"),
        ({"sensor": "depth"}, "must be uint16"),
        ({"frames": np.zeros((3, 20), np.uint8)}, "shape"),
    ],
)
def test_a_wrong_archive_is_refused(tmp_path, fields, words):
    fields = {"frames": np.zeros((3, 20, 20), np.uint8), "t": [0, 1, 2], "sensor": "rgb"} | fields
    np.savez(
        tmp_path / "a.npz", **{key: value for key, value in fields.items() if value is not None}
    )
    with pytest.raises(InputError, match=words):
        frames_of(tmp_path / "a.npz")


def test_an_archive_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.savez(tmp_path / "a.npz", frames=np.array([Trap()]), t=[0], sensor="rgb")
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npz", "b.npz"):
        with pytest.raises(InputError, match=r"pickled|not a whole"):
            frames_of(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_tag_in_a_legacy_code_page_is_no_obstacle(tmp_path):
    data = write_video(tmp_path / "a.mkv", sim_frames("sim:", 1)).read_bytes()
    (tmp_path / "a.mkv").write_bytes(data.replace(b"Lavf", b"L\xe4vf"))
    assert len(frames_of(tmp_path / "a.mkv")) == 11


def convert(source, target, *options):
    subprocess.run([need("ffmpeg"), "-v", "error", "-i", source, *options, target], check=True)
    return target


@pytest.mark.parametrize(
    ("name", "options", "stated"),
    [
        ("a.h264", "-c:v libx264 -r 10", True),
        ("a.hevc", "-c:v libx265 -r 10 -x265-params log-level=0", True),
        ("b.hevc", "-c:v libx265 -r 10 -x265-params log-level=0:vui-timing-info=0", False),
        ("a.mjpeg", "-c:v mjpeg -r 10", False),
        ("a.mjpg", "-f mpjpeg -r 10", False),
    ],
)
def test_a_bare_stream_is_timed_by_its_own_rate_or_by_fps(tmp_path, clip, name, options, stated):
    path = convert(clip, tmp_path / name, "-frames:v", "21", *options.split())
    if stated:
        assert frames_of(path)[-1].t == pytest.approx(2)
    else:
        with pytest.raises(InputError, match="give --fps"):
            frames_of(path)
    assert list(open_source(str(path), Hints(fps=5)).read())[-1].t == pytest.approx(4)


def test_a_cover_picture_is_passed_over(tmp_path, clip):
    cover = convert(clip, tmp_path / "cover.png", "-frames:v", "1", "-s", "640x480")
    both = convert(cover, tmp_path / "a.mkv", "-i", clip, "-map", "0", "-map", "1", "-c", "copy")
    assert len(frames_of(both)) == len(frames_of(clip))


@pytest.mark.parametrize("sensor", ["thermal", "depth"])
def test_16_bit_video_needs_to_be_named_and_keeps_its_numbers(tmp_path, clip, sensor):
    breathcam("record", f"sim:{sensor}", tmp_path / "a.mkv", "--seconds", 1, "--speed", "inf")
    path = convert(tmp_path / "a.mkv", tmp_path / "b.mkv", "-map_metadata", "-1", "-c", "copy")
    assert_refused(breathcam("run", path), "--sensor")
    frame = next(open_source(str(path), Hints(sensor=sensor)).read())
    assert frame.sensor == sensor
    assert np.array_equal(frame.image, frames_of(tmp_path / "a.mkv")[0].image)
    assert_refused(breathcam("run", clip, "--sensor", "depth"), "leave out --sensor")


def test_a_viewers_8_bit_video_is_read_as_thermal_when_it_is_named(clip):
    frame = next(open_source(str(clip), Hints(sensor="thermal")).read())
    assert (frame.sensor, frame.image.dtype) == ("thermal", np.uint16)
    done = breathcam("run", clip, "--sensor", "thermal", "--model", "slowfast", "--seconds", 10)
    assert len(rows(done.stdout)) == 10


@pytest.mark.parametrize(
    ("shape", "span", "given", "sensor"),
    [
        ((80, 60), 255, None, "thermal"),
        ((60, 80), 255, "rgb", "rgb"),
        ((60, 80), 120, None, "rgb"),
        ((120, 160), 255, None, "rgb"),
    ],
)
def test_a_small_viewers_video_needs_no_name(tmp_path, shape, span, given, sensor):
    image = np.resize(np.linspace(0, span, shape[1]).astype(np.uint8), shape)
    path = write_video(tmp_path / "a.mp4", [Frame(image, step / 9) for step in range(9)])
    assert next(open_source(str(path), Hints(sensor=given)).read()).sensor == sensor


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize("kind", [np.int64, "datetime64"])
def test_an_archives_times_may_be_in_smaller_units(tmp_path, unit, kind):
    t = np.datetime64("2026-03-04", unit) + np.arange(3) * np.timedelta64(114, "ms")
    np.savez(
        tmp_path / "a.npz", frames=np.zeros((3, 20, 20), np.uint8), t=t.astype(kind), sensor="rgb"
    )
    assert [frame.t for frame in frames_of(tmp_path / "a.npz")] == pytest.approx([0, 0.114, 0.228])
