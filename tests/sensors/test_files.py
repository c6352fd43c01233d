import os
import pickle

import numpy as np
import pytest

from breathcam import Frame, InputError, readings
from breathcam.sensors import open_source
from tests.helpers import breathcam, rows, sim_frames, write_video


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
