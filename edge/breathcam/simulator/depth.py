"""Rendered scenes for a depth camera, with the noise of a RealSense or an Azure Kinect."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from breathcam.frame import Frame
from breathcam.simulator import noise
from breathcam.simulator.breathing import CURVE_HZ
from breathcam.simulator.noise import log_uniform, smooth_field
from breathcam.simulator.person import Person
from breathcam.simulator.stage import Figure, Placement, capture_times, place_people


@dataclass(frozen=True)
class Depth:
    shape: tuple[int, int] = (48, 64)
    fps: float = 10
    distance_mm: float = 1500
    breath_mm: float = 6
    body_radius: tuple[float, float] = (0.15, 0.25)
    noise_mm: float = 2
    shared_mm: float = 0.3  # noise common to a whole surface, which no averaging removes
    holes: float = 0.05

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        shape = self.shape
        room = self.distance_mm + rng.uniform(200, 1200) + 40 * smooth_field(rng, shape, 25)
        timeline = np.arange(seconds * CURVE_HZ + 2) / CURVE_HZ
        placements = placements or place_people(rng, len(people), *self.body_radius)
        figures = [
            self._figure(rng, person, placement) for person, placement in zip(people, placements)
        ]
        flicker = (
            self.shared_mm * rng.random() * noise.wander(rng, timeline, log_uniform(rng, 0.3, 5))
        )
        ripple = 1 + smooth_field(rng, shape, 15)
        grain = noise.Grain(rng, shape)
        absorbing = smooth_field(rng, shape, 4) > rng.uniform(1, 3)
        limit = np.quantile(grain(), self.holes)
        for t in capture_times(rng, seconds, self.fps, dropped=0.02):
            scene = room + ripple * np.float32(np.interp(t, timeline, flicker))
            for figure in figures:
                scene = figure.draw(scene, t)
            image = (scene + self.noise_mm * grain() + 0.5).astype(np.uint16)
            image[absorbing | (grain() < limit)] = 0
            yield Frame(image, float(t), "depth")

    def _figure(self, rng: Generator, person: Person, placement: Placement) -> Figure:
        shape, t = self.shape, person.curve.t
        cover = placement.outline(shape)
        surface = (
            self.distance_mm - 80 * placement.hill(shape, 0, 0, 1) + 5 * smooth_field(rng, shape, 5)
        )
        chest = np.stack([-placement.hill(shape, 0, 0.2, rng.uniform(0.5, 1.2)) * cover, 0 * cover])
        shared = self.shared_mm * noise.wander(rng, t, log_uniform(rng, 1, 8))
        effects = [
            (self.breath_mm * (person.curve.volume + person.pulse) + shared, chest),
            (self.breath_mm * person.sway[:, 0] / 2, np.stack([cover, 0 * cover])),
        ]
        return Figure(person, surface, cover, effects, sway_px=0.1)
