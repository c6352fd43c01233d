"""Rendered scenes for a colour or night-vision camera."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array, Frame
from breathcam.simulator import noise
from breathcam.simulator.breathing import CURVE_HZ
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person
from breathcam.simulator.stage import (
    Figure,
    Placement,
    capture_times,
    chest_motion,
    place_people,
)

Effect = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Camera:
    shape: tuple[int, int] = (120, 160)
    fps: float = 10
    breath_px: float = 0.4  # in a picture 160 wide
    belly: float = 0.0  # how far it moves, a little later; under 0, against the ribs
    body_radius: tuple[float, float] = (0.15, 0.25)
    brightness: float = 1.0
    noise: float = 1.5
    dropped: float = 0.0
    repeated: float = 0.0

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        room = texture(rng, self.shape)
        placements = placements or place_people(rng, len(people), *self.body_radius)
        figures = [
            self._figure(rng, person, placement) for person, placement in zip(people, placements)
        ]
        timeline = np.arange(seconds * CURVE_HZ + 2) / CURVE_HZ
        effects = self._effects(rng, room, timeline)
        grain = noise.Grain(rng, self.shape)
        image = None
        for t in capture_times(rng, seconds, self.fps, self.dropped):
            if image is None or rng.random() >= self.repeated:
                scene = room
                for draw in [figure.draw for figure in figures] + effects:
                    scene = draw(scene, t)
                image = cv2.addWeighted(scene, self.brightness, grain(), self.noise, 0, dtype=0)
            yield Frame(image, float(t))

    def _effects(self, rng: Generator, room: Array, timeline: Array) -> list[Effect]:
        """Effects drawn over the people. Training's cameras override it to add disturbances."""
        return []

    def _figure(self, rng: Generator, person: Person, placement: Placement) -> Figure:
        cloth = texture(rng, self.shape, fine=True)
        cover = cv2.GaussianBlur(placement.outline(self.shape), (0, 0), 0.8)
        px = self.breath_px * self.shape[1] / 160
        volume = person.curve.volume
        effects = [(volume + person.pulse, chest_motion(rng, placement, cloth, cover, px))]
        if self.belly:
            t, lower = person.curve.t, placement.lower(0.9)
            late = np.interp(t - rng.uniform(0, 0.5), t, volume)
            effects.append((late, chest_motion(rng, lower, cloth, cover, px * self.belly)))
        return Figure(person, cloth, cover, effects, px / 2)


def texture(rng: Generator, shape: tuple[int, ...], fine: bool = False) -> Array:
    """Walls, furniture and folds of cloth: shading, patches and lines."""
    picture = np.full(shape, rng.uniform(60, 180), np.float32)
    size = np.array(shape[::-1])
    for _ in range(rng.integers(3, 14)):
        corner = (rng.random(2) * size).astype(int)
        other = corner + (rng.normal(0, 0.25, 2) * size).astype(int)
        draw = cv2.line if fine or rng.random() < 0.4 else cv2.rectangle
        width = int(rng.integers(1, 4)) if draw is cv2.line else -1
        draw(picture, corner.tolist(), other.tolist(), rng.uniform(20, 235), width)
    contrast = log_uniform(rng, 3 if fine else 1, 14)
    for grain in (3, 7, 18, 50):
        picture += noise.smooth_field(rng, shape, grain) * contrast * (grain / 7) ** 0.4
    return cv2.GaussianBlur(np.clip(picture, 5, 250), (0, 0), rng.uniform(0.6, 1.2))
