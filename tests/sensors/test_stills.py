import cv2
import numpy as np
import pytest

from breathcam import InputError
from breathcam.sensors import open_source, stills
from breathcam.sensors.source import Hints
from tests.helpers import sim_frames


@pytest.fixture(scope="module")
def images():
    return [frame.image for frame in sim_frames("sim:thermal", 2)]


def assert_reads(path, images, **hints):
    frames = list(open_source(str(path), Hints(fps=8, **hints)).read())
    assert [frame.t for frame in frames] == [number / 8 for number in range(len(images))]
    assert all(np.array_equal(frame.image, image) for frame, image in zip(frames, images))
    return frames[0].sensor


@pytest.mark.parametrize("suffix", [".tiff", ".PNG"])
def test_a_folder_is_read_in_the_order_of_its_numbers(tmp_path, images, suffix):
    for number, image in enumerate(images):
        cv2.imwrite(str(tmp_path / f"frame_{number}{suffix}"), image)
    (tmp_path / f"._frame_1{suffix}").write_text("as a Mac leaves it")
    assert assert_reads(tmp_path, images) == "thermal"


@pytest.mark.parametrize("celsius", [False, True])
def test_every_page_of_a_tiff_is_read(tmp_path, images, monkeypatch, celsius):
    monkeypatch.setattr(stills, "BATCH_BYTES", 3 * images[0].nbytes)
    pages = [np.float32(one / 100 - 273.15) if celsius else one for one in images]
    cv2.imwritemulti(str(tmp_path / "a.tif"), pages)
    assert assert_reads(tmp_path / "a.tif", images) == "thermal"


def test_what_is_ambiguous_or_damaged_names_its_cause(tmp_path):
    with pytest.raises(InputError, match="no TIFF or PNG"):
        open_source(str(tmp_path))
    cv2.imwrite(str(tmp_path / "1.png"), depth := np.full((32, 32), 900, np.uint16))
    with pytest.raises(InputError, match="--fps"):
        open_source(str(tmp_path))
    with pytest.raises(InputError, match="--sensor depth"):
        open_source(str(tmp_path), Hints(fps=8))
    assert assert_reads(tmp_path, [depth], sensor="depth") == "depth"
    (tmp_path / "2.png").write_text("cut")
    with pytest.raises(InputError, match=r"2\.png is damaged"):
        assert_reads(tmp_path, [], sensor="depth")
