from types import SimpleNamespace

import cv2
import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from breathcam import InputError
from breathcam.features import filters
from breathcam.features.front_ends import AuxiliaryModels, load_front_end
from breathcam.features.ranks import quantiles
from breathcam.features.series import MOTION, gather, grid_places
from breathcam.frame import ECG_HZ
from breathcam.papers import faces, heartbeats
from breathcam.papers.beats import read_beats
from breathcam.papers.chest import DEPTH, DOWN, chest_in
from breathcam.simulator.breathing import breathe
from breathcam.simulator.ecg import Ecg
from breathcam.simulator.noise import smooth_field
from breathcam.simulator.person import act

T = np.arange(128) / 4


def inputs_of(front, frames, seconds=32):
    stream = front.open("rgb", frames(0).shape)
    for t in np.arange(0, seconds, 0.1):
        stream.push(frames(t), t)
    cells = stream.window(seconds)
    return front.inputs(seconds, cells, np.ones(len(cells.places), bool))


def peak(signal):
    return np.abs(np.fft.rfft(signal - signal.mean())).argmax() * 60 / 32


def sitter(t, skin=(200, 150, 120)):
    """A face that flushes at 30 a minute, above a chest that rises at 15."""
    cloth = 90 + 30 * smooth_field(np.random.default_rng(0), (120, 160), 6)
    shift = np.array([[1, 0, 0], [0, 1, 0.5 * np.sin(2 * np.pi * t / 4)]])
    image = np.full((120, 160, 3), (40, 90, 160), np.uint8)
    image[55:, 50:110, 2] = cv2.warpAffine(cloth, shift, (160, 120))[55:, 50:110]
    flushed = np.add(skin, (0, 3 * np.sin(np.pi * t), 0)).tolist()
    return cv2.ellipse(image, (80, 32), (15, 20), 0, 0, 360, flushed, -1)


@given(arrays(np.float32, (7, 3), elements=st.floats(-9, 9, width=32)), st.floats(0, 1))
def test_quantiles_are_numpys(values, share):
    assert np.allclose(quantiles(values, share), np.quantile(values, share, axis=0), atol=1e-4)


@pytest.mark.parametrize(("hz", "gain"), [(0.25, 1), (0.6, 0.5), (1.2, 0)])
def test_the_band_pass_has_butterworths_gain_and_no_delay(hz, gain):
    wave = np.sin(2 * np.pi * hz * T)
    assert np.allclose(filters.band_pass(wave, 0.1, 0.6)[40:88], gain * wave[40:88], atol=0.03)


@given(st.lists(st.floats(0.3, 1.5), min_size=3, max_size=30))
def test_the_spline_meets_its_points_and_keeps_a_line_straight(gaps):
    t = np.cumsum(gaps)
    assert np.allclose(heartbeats.cubic(t, t, np.sin(t)), np.sin(t))
    between = np.linspace(t[0], t[-1], 50)
    assert np.allclose(heartbeats.cubic(between, t, 2 * t), 2 * between)


@pytest.mark.parametrize("skin", [(235, 195, 170), (200, 150, 120), (95, 60, 45)])
def test_a_face_is_found_by_its_skin_and_gives_its_own_signal(skin):
    signals = inputs_of(load_front_end("regions/2"), lambda t: sitter(t, skin))["signals"]
    assert (peak(signals[0]), peak(signals[3])) == (30, 15)


def test_a_small_chest_is_found_in_noise_and_its_cells_are_turned_to_rise_together():
    rng, places = np.random.default_rng(0), np.tile(grid_places(12, 16, MOTION), (2, 1))
    breath, own = np.sin(2 * np.pi * np.arange(256) / 12), np.arange(250, 256)
    series = rng.normal(0, 0.02, (len(places), 256)).astype(np.float32)
    series[own] += 0.04 * np.outer([1, -1, 1, 1, -1, -1], breath)
    chest = chest_in(gather(series, places, np.ones(256, np.float32)), np.ones(len(places), bool))
    assert {*map(tuple, chest.places[chest.rows])} == {*map(tuple, places[own, :2])}
    assert set(chest.directions[chest.rows]) == {DOWN}
    assert abs(np.corrcoef(chest.series.sum(0), breath[-128:])[0, 1]) > 0.9


def test_the_field_is_cropped_to_the_chest():
    field = inputs_of(load_front_end("flow-field/2"), sitter)["field"]
    assert peak(field[DOWN].mean((0, 1))) == 15 and field[DOWN].std(2).min() > 0


def test_a_yunet_file_finds_the_face(monkeypatch, tmp_path):
    def create(model, config, size, threshold):
        def detect(image):
            assert image.shape[1::-1] == net.size and image.dtype == np.uint8
            found = image[32, 80, 2] > image[32, 80, 0]  # so it was given as BGR
            return 1, np.array([[65, 12, 30, 40, *[0] * 11]], np.float32) if found else None

        net = SimpleNamespace(detect=detect, size=size)
        net.setInputSize = lambda size: setattr(net, "size", tuple(size))
        return net

    (tmp_path / "yunet.onnx").write_text("not a network")
    with pytest.raises(InputError, match="cannot run"):
        faces.load_detector(tmp_path / "yunet.onnx")
    monkeypatch.setattr(cv2, "FaceDetectorYN", SimpleNamespace(create=create))
    assert faces.load_detector(tmp_path / "yunet.onnx")(sitter(0)).tolist() == [[65, 12, 30, 40]]


def test_a_users_depth_model_fills_the_field(tmp_path):
    text = """<ir_version: 8, opset_import: ["" : 13]>
    guess (float[1, 3, 64, 48] picture) => (float[1, 64, 48] nearness) {
        nearness = ReduceMean <axes = [1], keepdims = 0> (picture) }"""
    onnx.save(onnx.parser.parse_model(text), tmp_path / "depth.onnx")
    assert not inputs_of(load_front_end("flow-field/2"), sitter)["field"][DEPTH].any()
    front = load_front_end("flow-field/2", AuxiliaryModels(depth_model=tmp_path / "depth.onnx"))
    guessed = inputs_of(front, sitter)["field"][DEPTH].reshape(36 * 36, -1)
    assert peak(guessed[guessed.std(1).argmax()]) == 15
    with pytest.raises(InputError, match="not a depth model"):
        load_front_end("flow-field/2", AuxiliaryModels.of(None, __file__))


@pytest.mark.parametrize("sign", [1, -1])
def test_beats_give_breathing_whichever_way_the_lead_is(sign):
    rng = np.random.default_rng(0)
    samples = sign * Ecg(tilt=10).samples(rng, act(rng, breathe(rng, 32, 15, 0.01)), 32)
    beats = read_beats(np.ascontiguousarray(samples[:, 0]))
    assert 60 / np.diff(beats.t).mean() == pytest.approx(76.5, abs=2)
    signals = heartbeats.window_inputs(samples)["signals"][:3]
    assert [peak(signal) for signal in signals] == [15, 15, 15]


@given(st.integers(0, 99), st.integers(1, 32), st.sampled_from([1, 30, 200]))
def test_any_trace_gives_finite_signals(seed, seconds, run):
    steps = np.random.default_rng(seed).integers(-2, 3, seconds * ECG_HZ) ** 5
    samples = np.repeat(steps, run)[: len(steps), None].astype(np.float32)
    assert all(np.isfinite(part).all() for part in heartbeats.window_inputs(samples).values())
