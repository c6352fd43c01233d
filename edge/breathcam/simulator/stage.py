"""What the three rendered sensors share: where bodies lie, and how they move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array
from breathcam.simulator.noise import blob, log_uniform
from breathcam.simulator.person import Person


@dataclass(frozen=True)
class Placement:
    """A body's place, in fractions of the picture; `radius` is of its width."""

    x: float
    y: float
    radius: float
    angle: float = 0.0  # 0 is upright

    def at(self, shape: tuple[int, ...], across: float, up: float) -> Array:
        """The pixel at an offset from the chest, given in radii along the body's own axes."""
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        offset = np.array([across * cos + up * sin, across * sin - up * cos])
        return np.array([self.x * shape[1], self.y * shape[0]]) + offset * self.radius * shape[1]

    def lower(self, radii: float) -> "Placement":
        x, y = self.at((1, 1), 0, -radii)
        return replace(self, x=x, y=y)

    def hill(self, shape: tuple[int, ...], across: float, up: float, size: float) -> Array:
        return blob(shape, self.at(shape, across, up), np.full(2, size * self.radius * shape[1]))

    def ellipse(self, shape: tuple[int, ...], up: float, width: float, height: float) -> Array:
        mask = np.zeros(shape[:2], np.uint8)
        axes = np.array([width, height]) * 2 * self.radius * shape[1]
        box = (tuple(self.at(shape, 0, up)), tuple(axes), float(np.degrees(self.angle)))
        cv2.ellipse(mask, box, 255, -1, cv2.LINE_AA)
        return mask.astype(np.float32) / 255

    def outline(self, shape: tuple[int, ...]) -> Array:
        return np.maximum(self.ellipse(shape, -0.3, 1, 1.4), self.ellipse(shape, 1.45, 0.5, 0.62))


def place_people(rng: Generator, count: int, smallest: float, largest: float) -> list[Placement]:
    """Side by side, each at their own size and angle."""
    return [
        Placement(
            (i + rng.uniform(0.35, 0.65)) / count,
            rng.uniform(0.55, 0.75),
            min(log_uniform(rng, smallest, largest), 1 if count == 1 else 0.33 / count),
            rng.normal(0, 0.15) if count > 1 or rng.random() < 0.6 else rng.uniform(-1.7, 1.7),
        )
        for i in range(count)
    ]


def displaced(picture: Array, dx: Array | float, dy: Array | float) -> Array:
    """The change in a picture whose content moves by a small field.

    It is linear because warping rounds to 1/32 pixel, which is the whole of an infant's breath.
    """
    gradient_y, gradient_x = np.gradient(picture)
    return -(gradient_x * dx + gradient_y * dy).astype(np.float32)


class Figure:
    """A person as a layer: a picture and its cover, each a weighted sum of fixed parts."""

    def __init__(
        self,
        person: Person,
        surface: Array,
        cover: Array,
        effects: Sequence[tuple[Array, Array]],
        sway_px: float,
    ) -> None:
        """Each effect is a timeline, and the change to (surface x cover, cover) that it scales."""
        self._person = person
        self._shape = surface.shape
        parts = [np.stack([surface * cover, cover])] + [change for _, change in effects]
        self._parts = np.stack(parts).reshape(len(parts), -1).astype(np.float32)
        self._weights = np.stack([np.ones_like(person.curve.t)] + [line for line, _ in effects])
        self._offset = person.shift * surface.shape[1] / 160 + person.sway * sway_px

    def draw(self, scene: Array, t: float) -> Array:
        person = self._person
        if not person.there[person.index(t)]:
            return scene
        weights = np.array([person.sample(line, t) for line in self._weights], np.float32)
        layers = (weights @ self._parts).reshape(2, *self._shape)
        dx, dy = (person.sample(line, t) for line in self._offset.T)
        matrix = np.array([[1, 0, dx], [0, 1, dy]])
        size = self._shape[::-1]
        # Repeating the border keeps a body whole that the edge cuts, until it walks out.
        border = (
            cv2.BORDER_REPLICATE if max(abs(dx), abs(dy)) < size[0] / 5 else cv2.BORDER_CONSTANT
        )
        painted, cover = (
            cv2.warpAffine(layer, matrix, size, borderMode=border) for layer in layers
        )
        return scene - scene * cover + painted


def chest_motion(
    rng: Generator, placement: Placement, surface: Array, cover: Array, px: float
) -> Array:
    """What one breath does to a figure: the chest rises and widens by `px` pixels at most."""
    shape = surface.shape
    height = rng.uniform(0, 0.7)
    hill = placement.hill(shape, 0, height, rng.uniform(0.4, 1.2))
    y, x = np.mgrid[: shape[0], : shape[1]]
    centre, reach = placement.at(shape, 0, height), placement.radius * shape[1]
    widening, angle = (
        rng.uniform(0, 1.5) * (rng.random() < 0.6),
        placement.angle + rng.normal(0, 0.3),
    )
    dx = hill * (np.sin(angle) + widening * (x - centre[0]) / reach)
    dy = hill * (-np.cos(angle) + widening * (y - centre[1]) / reach)
    scale = px / np.hypot(dx, dy).max()
    return np.stack([displaced(part, dx * scale, dy * scale) for part in (surface * cover, cover)])


def capture_times(rng: Generator, seconds: float, fps: float, dropped: float = 0.0) -> Array:
    t = np.arange(int(seconds * fps) + 2) / fps
    keep = rng.random(len(t)) >= dropped
    keep[[0, -1]] = True
    return t[keep]
