"""Clips: a minute and a half of cell series, with the truth about everyone in them."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from breathcam.errors import InputError, reason
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import Recording, with_pattern
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person, act
from breathcam.simulator.stage import place_people
from breathcam.simulator.thermal import Thermal
from breathcam_calibration.truth import read_signals
from breathcam_export.data.simulation import people as sleepers
from breathcam_export.data.simulation import sensors
from breathcam_export.data.simulation.real_noise import real_noise
from breathcam_export.data.simulation.retimed import Retimed
from breathcam_export.data.simulation.series import add_people, make_series, to_steps

SECONDS = 90
SENSORS: dict[str, Callable[[Generator], Camera | Thermal | Depth | sensors.FalseColour]] = {
    "camera": sensors.random_camera,
    "thermal": sensors.random_thermal,
    "depth": sensors.random_depth,
    "far-depth": sensors.far_depth,
    "false-colour": sensors.false_colour,
    "slow": lambda rng: sensors.SENSORS[rng.choice(["thermal", "depth"])](rng),
    "bedside": sensors.bedside_camera,
    "face": sensors.thermal_face,
    "drift": lambda rng: sensors.well_placed(rng.choice(["thermal", "depth"]), rng),
    "viewer": sensors.thermal_viewer,
}
PEOPLE = {
    "cot": [sleepers.sighing_infant],
    "slow": [sleepers.slow_sleeper],
    "face": [sleepers.awake_person] * 3 + [sleepers.still_sleeper],
    "retimed": [sleepers.still_sleeper],
    "still": [sleepers.still_sleeper],
    "viewer": [sleepers.still_sleeper] * 2 + [sleepers.awake_person],
    "bedside": [sleepers.still_sleeper, sleepers.random_person],
    "drift": [sleepers.still_sleeper] * 2 + [sleepers.random_person],
}
SERIES_KINDS = ("series", "close-up", "patterns", "real-noise", "cot", "plain", "still", "night")
VOLUME, COUNT, ACTIVE, THERE, MOVING = range(5)


class Clip(NamedTuple):
    series: Array  # (N, steps)
    places: Array  # (N, 3)
    seen: Array  # (steps,)
    truth: Array  # (people, 5, steps): VOLUME, COUNT, ACTIVE, THERE, MOVING
    patterns: Array  # (people,) index into PATTERNS, or -1 where the window decides


class Material(NamedTuple):
    """What clips are made from, besides the simulator. All of it is real."""

    waveforms: Path | None = None
    empty_scenes: tuple[Path, ...] = ()
    nights: Path | None = None
    breathing_scenes: tuple[Path, ...] = ()


def simulate(kind: str, rng: Generator, material: Material) -> Clip:
    """`kind` is a key of SENSORS, "pair" (a camera and a thermal sensor), "retimed", or one of
    SERIES_KINDS; "patterns" is one person, with every pattern equally likely."""
    real = load_waveforms(material.waveforms) if material.waveforms else ()
    makers = PEOPLE.get(kind, [sleepers.random_person])
    count = min(rng.choice(3, p=[0.26, 0.66, 0.08]), 1 if kind == "retimed" else 2)
    people = [makers[rng.integers(len(makers))](rng, SECONDS, real) for _ in range(count)]
    if kind == "night" and material.nights:
        count, people = 1, [sleepers.night_sleeper(rng, SECONDS, load_waveforms(material.nights))]
    if kind == "patterns":
        count, name = 1, PATTERNS[rng.integers(len(PATTERNS))]
        recording = sleepers.sometimes_real(rng, real)
        curve = with_pattern(rng, SECONDS, name, recording)
        people = [act(rng, curve, sway=log_uniform(rng, 0.02, 1), pattern=name)]
    if kind == "real-noise":
        series, places = real_noise(rng, material.empty_scenes, SECONDS * STEP_HZ)
        columns, rows = (round(0.5 / places[0, axis]) for axis in (0, 1))
        series = add_people(rng, people, series, (rows, columns))
        signals = series, places, np.ones(SECONDS * STEP_HZ, np.float32)
    elif kind in SERIES_KINDS:
        series, places = make_series(rng, people, SECONDS, kind)
        signals = series, places, np.ones(SECONDS * STEP_HZ, np.float32)
    elif kind == "retimed":
        scene = Retimed(material.breathing_scenes[rng.integers(len(material.breathing_scenes))])
        signals = read_signals(scene.film(rng, people, SECONDS), SECONDS)
    elif kind == "pair":
        placements = place_people(rng, count, 0.1, 0.2)
        films = [
            SENSORS[name](rng).film(rng, people, SECONDS, placements)
            for name in ("camera", "thermal")
        ]
        signals = read_signals((frame for film in films for frame in film), SECONDS)
    else:
        signals = read_signals(SENSORS[kind](rng).film(rng, people, SECONDS), SECONDS)
    truth = np.array([truth_of(person) for person in people], np.float32)
    patterns = [PATTERNS.index(person.pattern) if person.pattern else -1 for person in people]
    return Clip(*signals, truth.reshape(count, 5, SECONDS * STEP_HZ), np.array(patterns, int))


def truth_of(person: Person) -> list[Array]:
    curve = person.curve
    lines = curve.volume, curve.count, curve.active, person.there, person.moving
    return [to_steps(line) for line in lines]


@cache
def load_waveforms(folder: Path) -> list[Recording]:
    """Real traces: .npz files with `resp`, `resp_hz` and the times of breaths."""
    recordings = []
    for path in sorted(folder.glob("*.npz")):
        try:
            with np.load(path) as file:
                key = next((k for k in ("breaths_s", "auto_breaths_s") if k in file), None)
                if key is None:
                    continue
                volume, marks = file["resp"], np.unique((file[key] * file["resp_hz"]).astype(int))
        except (OSError, ValueError, KeyError, EOFError) as error:
            raise InputError(f"{path} is not a waveform file: {reason(error)}") from error
        marks = marks[(marks >= 0) & (marks < len(volume))]
        troughs = np.array([a + volume[a:b].argmin() for a, b in pairwise(marks)])
        if len(troughs) > 20 and np.isfinite(volume).all():
            recordings.append(Recording(volume, troughs))
    if not recordings:
        raise InputError(f"{folder} has no .npz file with resp, resp_hz and breaths_s")
    return recordings
