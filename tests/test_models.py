"""The papers' models, as they ship."""

import re
import subprocess
import sys

import numpy as np
import pytest

from breathcam import Frame, InputError, Monitor, readings
from breathcam.frame import ecg_frames
from breathcam.inference.model import load_model
from breathcam_benchmarks.accuracy import recordings
from breathcam_benchmarks.accuracy.labels import Labels
from breathcam_calibration.datasets import find_cases
from tests.helpers import assert_refused, breathcam, sim_frames, statuses, watch

SENSORS = {"deeprespnet": "rgb", "cliffphys": "rgb", "slowfast": "thermal", "attmrnet-ecg": "ecg"}


@pytest.mark.parametrize(("name", "sensor"), [*SENSORS.items(), ("cliffphys", "depth")])
def test_each_is_small_and_reads_its_simulated_sensor(name, sensor):
    assert len(load_model(name).data) <= 2e6
    last = watch(sim_frames(f"sim:{sensor}?rate=21", 40), model=name)[-1]
    assert last.rr == pytest.approx(21, abs=1)
    assert last.rr_low < last.rr < last.rr_high


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize(("name", "sensor"), SENSORS.items())
def test_none_says_ok_for_a_blank(name, sensor, noise):
    rng = np.random.default_rng(0)
    if sensor == "ecg":
        frames = ecg_frames(rng.normal(0, noise, (45 * 250, 1)).astype(np.float32))
    else:
        level, dtype = (120, np.uint8) if sensor == "rgb" else (29500, np.uint16)
        images = rng.normal(level, noise, (45 * 8, 60, 80)).astype(dtype)
        frames = (Frame(image, number / 8, sensor) for number, image in enumerate(images))
    assert statuses(watch(frames, model=name), 1, 44) <= {"warming_up", "no_signal"}


@pytest.mark.parametrize("name", ["deeprespnet", "cliffphys"])
def test_zones_tell_two_people_apart(name):
    zones = {"left": "0,0,.5,1", "right": ".5,0,.5,1"}
    found = watch(sim_frames("sim:rgb?people=2&rate=20", 35), model=name, zones=zones)
    assert [reading.rr for reading in found[-2:]] == pytest.approx([20, 29], abs=1.5)


def test_a_model_reads_its_own_picture_of_a_pair():
    assert watch(sim_frames("sim:rgb+thermal", 35), model="slowfast")[-1].status == "ok"


def test_a_source_that_the_model_cannot_read_is_refused(clip):
    assert_refused(breathcam("run", clip, "--model", "slowfast"), "reads thermal")
    assert_refused(breathcam("run", "sim:ecg"), "choose a --model")
    with pytest.raises(InputError, match="no use for face_model"):
        Monitor(face_model="yunet.onnx")


@pytest.mark.parametrize(
    ("name", "loaded"), [("fused", {"front_end"}), ("deeprespnet", {"regions", "faces"})]
)
def test_only_the_models_own_front_end_is_loaded(name, loaded):
    script = f"import sys, breathcam; breathcam.Monitor(model={name!r}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True)
    own = {"front_end", "regions", "faces", "chest_field", "thermal_clip", "heartbeats"}
    assert (
        own & set(re.findall(r"breathcam\.(?:features|papers)\.(?:\w+\.)?(\w+)", modules)) == loaded
    )


@pytest.mark.parametrize("name", ["deeprespnet", "cliffphys"])
def test_the_camera_models_read_real_video(data, name):
    rates = [r.rr for r in readings(data / "real/tshirt.mp4", model=name) if r.rr]
    assert rates and rates == pytest.approx([15] * len(rates), abs=1.5)


@pytest.mark.parametrize(
    ("name", "clip", "reason"),
    [
        ("deeprespnet", "photo_pulsing", "not_found"),
        ("deeprespnet", "photo_recoded", "not_found"),
        ("deeprespnet", "photo_bands", "flicker"),
        pytest.param("cliffphys", "photo_swaying", "mount_moves", marks=pytest.mark.xfail),
    ],
)
def test_the_monitors_checks_serve_the_camera_models(data, name, clip, reason):
    found = list(readings(data / f"made/{clip}.mp4", model=name, seconds=26))
    assert not any(reading.rr for reading in found)
    assert reason in {reading.reason for reading in found}


def test_the_wearable_model_beats_a_constant_on_patients_it_never_saw(data):
    held_out = load_model("attmrnet-ecg").card.training_data.partition("scores from ")[2]
    cases = find_cases([data / f"waveforms/{name}.npz" for name in held_out.split(", ")[::2]])
    methods = [recordings.Method(name) for name in ("constant", "attmrnet-ecg")]
    results = recordings.measure(cases, methods, Labels({}))
    constant, ours = (recordings.figures(*recordings.joined(results[at::2])) for at in (0, 1))
    assert ours["MAE"] <= 0.75 * constant["MAE"]
