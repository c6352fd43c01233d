from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.features.cells.front_end import CellSet
from breathcam.features.cells.shortlist import SHORTLIST, shortlist
from breathcam.features.front_ends import AuxiliaryModels
from breathcam.features.series import MOTION, STEPS, TEMPERATURE, History, gather, grid_places
from breathcam.simulator.noise import blob, smooth_field
from breathcam.simulator.stage import displaced


@given(st.lists(st.floats(0.01, 1.25), min_size=1, max_size=45))
def test_resampling_keeps_a_steady_speed_whatever_the_frame_times(gaps):
    history, t = History(np.zeros((1, 3))), 0.125
    for gap in gaps:
        history.add(t, t + gap, np.array([2 * gap], np.float32))
        t += gap
    series = history.window(int(np.ceil(t)) + 1).series[0]
    assert series.sum() == pytest.approx(2 * sum(gaps), rel=1e-4)
    assert np.allclose(series[series > 0][:-1], 0.5, atol=1e-4)


def test_a_long_gap_is_unseen_and_old_steps_leave_the_window():
    history = History(np.zeros((1, 3)))
    history.add(0, 1, np.ones(1))
    history.add(1, 4, np.ones(1))
    assert history.window(5).series.sum() == pytest.approx(1)
    assert not history.window(5).seen[-14:].any()
    assert not history.window(500).series.any()


def changes(sensor, first, second):
    stream = CellSet(AuxiliaryModels()).open(sensor, first.shape)
    for step in range(16 * (sensor == "rgb")):  # it takes these to find that no shadows move
        stream.push(first + np.uint8(step % 2), 0.125 + step / 4)
    stream.push(first, 4.125)
    stream.push(second, 4.375)
    stream.window(5)
    cells = stream.history.window(5)  # as measured, before a shift of it all is put down to a mount
    return cells.series[:, -3:].sum(1), cells.places


def test_a_twentieth_of_a_pixel_is_measured_and_exposure_is_not():
    room = 120 + 25 * smooth_field(np.random.default_rng(3), (480, 640), 30)
    room += np.random.default_rng(0).random(room.shape, np.float32)
    moved, _ = changes(
        "rgb", room.astype(np.uint8), (room + displaced(room, 0, 0.2)).astype(np.uint8)
    )
    across, down = np.median(moved.reshape(2, -1), axis=1)
    assert (across, down) == pytest.approx((0, 0.045), abs=0.012)
    lit, _ = changes("rgb", room.astype(np.uint8), (room * 1.1).astype(np.uint8))
    assert np.median(np.abs(lit)) < 0.01


def test_thermal_sees_a_nostril_on_a_moving_face_and_not_the_drift():
    def face(x, cooling):
        head = 600 * blob((60, 80), [x, 30], [9, 11]) - cooling * blob(
            (60, 80), [x, 34], [1.5, 1.5]
        )
        return (30000 + head).astype(np.uint16)

    change, places = changes("thermal", face(40, 0), face(40.6, 60) + 25)
    warming, points = (part[places[:, 2] == TEMPERATURE] for part in (change, places))
    assert points[warming.argmin(), :2] == pytest.approx((0.5, 0.57), abs=0.04)
    assert -warming.min() > 3 * warming.max()


def test_depth_holes_and_edges_are_no_movement():
    rng = np.random.default_rng(0)
    scenes = np.full((2, 48, 64), 2500, np.uint16)
    scenes[0, :, :32], scenes[1, :, :33] = 1500, 1496
    scenes[rng.random(scenes.shape) < 0.2] = 0
    change, places = changes("depth", *scenes)
    assert np.median(change[places[:, 0] < 0.4]) * 20 == pytest.approx(-4, rel=2**-7)
    assert np.abs(change).max() * 20 < 4.01


def test_the_shortlist_keeps_one_faint_rhythm_among_loud_noise():
    rng = np.random.default_rng(0)
    series = rng.standard_normal((384, STEPS)).astype(np.float32)
    series[100] = 0.01 * (np.sin(np.arange(STEPS) / 2) + series[100])
    series[100, 180:186] = 5  # a movement
    places = grid_places(16, 24, MOTION)
    chosen = shortlist(gather(series, places, np.ones(STEPS, np.float32)))
    (row,) = np.flatnonzero((chosen.traits[:, :2] == places[100, :2]).all(1))
    assert chosen.series.shape == (SHORTLIST, STEPS)
    assert np.abs(chosen.series[row]).max() < 0.1


def test_the_series_of_a_followed_person_are_listed_and_marked_however_dull():
    places = grid_places(16, 24, MOTION)
    series = np.random.default_rng(0).standard_normal((384, STEPS)).astype(np.float32)
    series[100], followed = 0, np.where(np.arange(384) == 100, 0.5, 0)
    cells = replace(gather(series, places, np.ones(STEPS, np.float32)), followed=followed)
    assert shortlist(cells).traits[0, [0, 1, 6]] == pytest.approx([*places[100, :2], 0.5])


@given(st.integers(16, 1300), st.integers(16, 1300))
def test_a_picture_of_any_size_gives_a_bounded_set_of_series(height, width):
    stream, image = (
        CellSet(AuxiliaryModels()).open("rgb", (height, width)),
        np.zeros((height, width), np.uint8),
    )
    for t in (0.1, 0.4, 0.6):
        stream.push(image, t)
    assert 8 <= len(stream.window(1).series) <= 2400
