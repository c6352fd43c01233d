"""Rendered scenes for a colour or night-vision camera."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array, Frame
from breathcam.simulator import noise
from breathcam.simulator.breathing import CURVE_HZ
from breathcam.simulator.codec import Encoding, transcode
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person
from breathcam.simulator.stage import (
    Figure,
    Seat,
    capture_times,
    chest_motion,
    displaced,
    seat_people,
)

Effect = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Camera:
    shape: tuple[int, int] = (120, 160)
    fps: float = 10
    breath_px: float = 0.4  # in a picture 160 wide
    body_radius: tuple[float, float] = (0.15, 0.25)
    brightness: float = 1.0
    noise: float = 1.5
    dropped: float = 0.0
    repeated: float = 0.0
    troubles: tuple[str, ...] = ()  # keys of TROUBLES
    encodings: tuple[Encoding, ...] = ()

    @classmethod
    def random(cls, rng: Generator) -> "Camera":
        shapes = [(120, 160), (120, 160), (108, 192), (180, 320), (192, 108)]
        passes = rng.choice(3, p=[0.12, 0.48, 0.4])
        return cls(
            shape=shapes[rng.integers(len(shapes))],
            fps=float(rng.choice([6, 8, 10, 10, 12, 15])),
            breath_px=log_uniform(rng, 0.04, 1.0),
            body_radius=(0.05, 0.5),
            brightness=log_uniform(rng, 0.15, 0.5) if rng.random() < 0.2 else 1.0,
            noise=log_uniform(rng, 0.3, 4),
            dropped=rng.uniform(0, 0.4) * (rng.random() < 0.2),
            repeated=rng.uniform(0, 0.5) * (rng.random() < 0.2),
            troubles=tuple(name for name in TROUBLES if rng.random() < 0.18),
            encodings=tuple(Encoding.random(rng) for _ in range(passes)),
        )

    def film(
        self, rng: Generator, people: Sequence[Person], seconds: float, seats: Sequence[Seat] = ()
    ) -> Iterator[Frame]:
        frames = self._render(rng, people, seconds, seats)
        for encoding in self.encodings:
            frames = transcode(frames, encoding, self.fps)
        return frames

    def _render(
        self, rng: Generator, people: Sequence[Person], seconds: float, seats: Sequence[Seat]
    ) -> Iterator[Frame]:
        room = texture(rng, self.shape)
        seats = seats or seat_people(rng, len(people), *self.body_radius)
        figures = [self._figure(rng, person, seat) for person, seat in zip(people, seats)]
        timeline = np.arange(seconds * CURVE_HZ + 2) / CURVE_HZ
        effects = [
            TROUBLES[name](rng, room, timeline) for name in TROUBLES if name in self.troubles
        ]
        grain = noise.Grain(rng, self.shape)
        image = None
        for t in capture_times(rng, seconds, self.fps, self.dropped):
            if image is None or rng.random() >= self.repeated:
                scene = room
                for draw in [figure.draw for figure in figures] + effects:
                    scene = draw(scene, t)
                image = cv2.addWeighted(scene, self.brightness, grain(), self.noise, 0, dtype=0)
            yield Frame(image, float(t))

    def _figure(self, rng: Generator, person: Person, seat: Seat) -> Figure:
        cloth = texture(rng, self.shape, fine=True)
        cover = cv2.GaussianBlur(seat.outline(self.shape), (0, 0), 0.8)
        px = self.breath_px * self.shape[1] / 160
        breath = chest_motion(rng, seat, cloth, cover, px)
        return Figure(person, cloth, cover, [(person.curve.volume + person.pulse, breath)], px / 2)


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


def _foliage(rng: Generator, room: Array, t: Array) -> Effect:
    shape = room.shape
    region = noise.blob(shape, rng.random(2) * shape[::-1], rng.uniform(0.04, 0.2, 2) * shape[1])
    leaves = noise.smooth_field(rng, shape, 3) * 25 * (region > 0.4)
    size = log_uniform(rng, 0.05, 0.8)
    winds = [noise.gusts(rng, t) * size for _ in range(3)]
    moves = [displaced(leaves, *(noise.smooth_field(rng, shape, 20) for _ in "xy")) for _ in winds]
    return lambda scene, now: sum(
        (move * np.float32(np.interp(now, t, wind)) for move, wind in zip(moves, winds)),
        scene + leaves,
    )


def _traffic(rng: Generator, room: Array, t: Array) -> Effect:
    height, width = room.shape
    starts = np.cumsum(rng.gamma(rng.uniform(1, 4), log_uniform(rng, 1, 10), int(t[-1]) + 5)) - 4
    lane, crossing_s = rng.uniform(0, 0.8) * height, log_uniform(rng, 0.8, 5)
    cars = [(start, rng.uniform(0.05, 0.3, 2) * width, rng.uniform(0, 255)) for start in starts]

    def draw(scene: Array, now: float) -> Array:
        for start, size, shade in cars:
            if 0 < now - start < crossing_s:
                x = (now - start) / crossing_s * (width + size[0]) - size[0]
                box = (int(x), int(lane), int(size[0]), int(size[1]))
                scene = cv2.rectangle(scene.copy(), box, shade, -1)
        return scene

    return draw


def _shake(rng: Generator, room: Array, t: Array) -> Effect:
    size = log_uniform(rng, 0.02, 0.4)
    x, y = (size * noise.wander(rng, t, log_uniform(rng, 0.05, 1)) for _ in "xy")

    def draw(scene: Array, now: float) -> Array:
        matrix = np.array([[1, 0, np.interp(now, t, x)], [0, 1, np.interp(now, t, y)]])
        return cv2.warpAffine(scene, matrix, room.shape[::-1], borderMode=cv2.BORDER_REFLECT)

    return draw


def _exposure(rng: Generator, room: Array, t: Array) -> Effect:
    swing = noise.hunting(rng, t) * log_uniform(rng, 0.01, 0.2)
    lit = 1 + rng.choice([0, 0.3]) * noise.smooth_field(rng, room.shape, 60)  # or a lamp flickers
    return lambda scene, now: scene * (1 + lit * np.float32(np.interp(now, t, swing)))


def _night_switch(rng: Generator, room: Array, t: Array) -> Effect:
    at = rng.uniform(5, t[-1])
    infrared = np.clip(0.7 + 0.2 * noise.smooth_field(rng, room.shape, 30), 0.2, 1.3)
    return lambda scene, now: scene if now < at else scene * infrared * min(1, 2 * float(now - at))


def _pulsing(rng: Generator, room: Array, _: Array) -> Effect:
    """Coding error that comes back at each keyframe of an earlier encoder."""
    period_s, fade_s = rng.uniform(0.8, 4), log_uniform(rng, 0.2, 5)
    size = log_uniform(rng, 0.3, 3)
    errors = [
        size * noise.smooth_field(rng, room.shape, 2) for _ in range(rng.choice([1, 2, 3, 40]))
    ]
    return lambda scene, now: (
        scene
        + errors[int(now / period_s) % len(errors)] * float(np.exp(-(now % period_s) / fade_s))
    )


def _clock(rng: Generator, room: Array, _: Array) -> Effect:
    height, width = room.shape
    corner = (int(rng.uniform(0, 0.5) * width), int(rng.choice([0.1, 0.96]) * height))
    scale, start = rng.uniform(0.2, 0.45) * width / 160, rng.uniform(0, 3000)

    def draw(scene: Array, now: float) -> Array:
        minute, second = divmod(int(start + now), 60)
        text = np.zeros(room.shape, np.uint8)
        cv2.putText(text, f"02:{minute % 60:02}:{second:02}", corner, 0, scale, 255, 1, cv2.LINE_AA)
        return np.maximum(scene, text)

    return draw


TROUBLES: dict[str, Callable[[Generator, Array, Array], Effect]] = {
    "foliage": _foliage,
    "traffic": _traffic,
    "shake": _shake,
    "exposure": _exposure,
    "night_switch": _night_switch,
    "pulsing": _pulsing,
    "clock": _clock,
}
