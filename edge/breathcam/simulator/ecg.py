"""A wearable's ECG and accelerometer. Breathing sways the heart's rate, its axis and the chest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from breathcam.frame import ECG_HZ, Array, Frame, ecg_frames
from breathcam.simulator.noise import log_uniform, wander, white
from breathcam.simulator.person import Person
from breathcam.simulator.stage import Placement

# P, Q, R, S and T: seconds from the beat, width in seconds, height.
WAVES = (
    (-0.16, 0.025, 0.12),
    (-0.03, 0.008, -0.1),
    (0, 0.01, 1),
    (0.03, 0.009, -0.25),
    (0.24, 0.045, 0.3),
)


@dataclass(frozen=True)
class Ecg:
    heart_rate: float = 75
    arrhythmia: float = 0.05  # share of the heart's rate that a breath adds
    swell: float = 0.15  # of the R wave
    turn: float = 0.0  # by which it changes the S and T waves
    bend: float = 0.0  # how far the waves peak at mid-breath, and so twice in each, from 0 to 1
    bob: float = 0.0  # by which it lifts the baseline, in R waves
    variability: float = 0.02
    early_beats: float = 0.0
    noise: float = 0.01
    tilt: float = 0.0  # of the accelerometer, against noise of 1; 0 if there is none

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        return ecg_frames(self.samples(rng, people[0] if people else None, seconds))

    def samples(self, rng: Generator, person: Person | None, seconds: float) -> Array:
        t = np.arange(round(seconds * ECG_HZ)) / ECG_HZ
        ecg = self.noise * white(rng, len(t))
        if person is None:
            return ecg[:, None]
        slow, volume = person.curve.t, person.curve.volume
        lagging = np.interp(slow - rng.uniform(0, 0.6), slow, volume)
        pace = 1 + self.arrhythmia * lagging + self.variability * wander(rng, slow, 0.08)
        count = np.cumsum(pace) * (slow[1] - slow[0]) * self.heart_rate / 60
        beats = np.interp(np.arange(1, count[-1]), count, slow)
        beats -= (rng.random(len(beats)) < self.early_beats) * rng.uniform(0, 0.15, len(beats))
        full = np.interp(beats, slow, volume)
        axis = full + self.bend * (4 * np.minimum(full, 1.2) * (1 - np.minimum(full, 1.2)) - full)
        heights = 1 + self.swell * axis
        heights += self.variability * np.interp(beats, slow, wander(rng, slow, 0.1))
        nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2 + 0.05, t)
        since = (t - beats[nearest]).astype(np.float32)
        turned = heights + self.turn * axis
        for at, width, height in WAVES:
            distance = np.minimum(((since - at) / width) ** 2, 60)
            ecg += height * (turned if at > 0 else heights)[nearest] * np.exp(-0.5 * distance)
        ecg += np.interp(t, slow, 0.1 * wander(rng, slow, 0.2) + self.bob * volume)
        if not self.tilt:
            return ecg[:, None]
        shaking = 10 * np.abs(np.gradient(person.shift[:, 0])) * white(rng, len(slow))
        tilt = self.tilt * volume + wander(rng, slow, log_uniform(rng, 0.03, 2)) + shaking
        axes = np.outer(0.01 * np.interp(t, slow, tilt), [0.2, 0.4, 0.6]) + np.array([0, 1, 0])
        return np.c_[ecg, axes].astype(np.float32)
