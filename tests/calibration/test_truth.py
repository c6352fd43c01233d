import numpy as np
import pytest

from breathcam.features.cells.fine import FineStream
from breathcam.features.series import STEPS
from breathcam.frame import Frame
from breathcam.simulator.camera import texture
from breathcam.simulator.stage import displaced
from breathcam_calibration.truth import read_signals

HZ = 0.25
ROOM = texture(np.random.default_rng(0), (90, 120))
ROWS = np.linspace(0, 3, len(ROOM), dtype=np.float32)[:, None]
TROUBLES = {
    "sway": lambda t: ROOM + displaced(ROOM, 0.3 * float(np.sin(2 * np.pi * HZ * t)), 0),
    "bands": lambda t: ROOM * (1 + 0.02 * np.sin(2 * np.pi * (ROWS + HZ * t))),
}


def film(draw):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.uniform(0.1, 0.4, 300))
    return [
        Frame((draw(t) + rng.normal(0, 1, ROOM.shape)).clip(0, 255).astype(np.uint8), t)
        for t in times[times < 64.9]
    ]


def as_measured(frames):
    stream = FineStream(ROOM.shape)
    for frame in frames:
        stream.push(frame.image, frame.t)
    return stream.history.last(64, STEPS)[0]


def test_a_recording_is_spliced_without_a_seam():
    frames = film(lambda _: ROOM)
    assert np.allclose(read_signals(frames).series[:, :-1], as_measured(frames)[:, :-1])


@pytest.mark.parametrize("trouble", TROUBLES)
def test_training_is_spared_the_rhythms_that_the_monitor_takes_out(trouble):
    frames, wave = film(TROUBLES[trouble]), np.exp(2j * np.pi * HZ * np.arange(STEPS) / 4)
    left, whole = read_signals(frames).series @ wave, as_measured(frames) @ wave
    assert np.linalg.norm(left) < 0.3 * np.linalg.norm(whole)
