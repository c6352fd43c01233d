"""What else is in a bedroom's picture, beside the upsets and mimics of the simulation.

Each takes a random generator and the second at which it begins, and gives a filter of frames.
"""

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array
from breathcam.simulator import noise
from breathcam.simulator.breathing import Span
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.stage import Placement, displaced
from breathcam_export.data.simulation.upsets import TIMELINE, Edit, Upset

# The level and the contrast of something that is nearer than the bed.
NEARER = {"rgb": (110, 30), "thermal": (30300, 90), "depth": (600, 25)}


class Solid:
    """A patterned ellipse that is drawn over the picture."""

    def __init__(self, rng: Generator) -> None:
        self._pattern, self._shade = noise.white(rng, 14, 14), rng.normal(0, 1.3)

    def draw(self, image: Array, sensor: str, at: Array, size: Array, degrees: float = 0) -> Array:
        """`at` is in fractions of the picture, and `size` of its width."""
        height, width = image.shape
        centre, (level, contrast) = at * (width, height), NEARER[sensor]
        cover = np.zeros(image.shape, np.uint8)
        box = tuple(centre.tolist()), tuple((size * width).tolist()), degrees
        cv2.ellipse(cover, box, 255, -1, cv2.LINE_AA)
        zoom = width / 20
        matrix = np.array([[zoom, 0, centre[0] - 7 * zoom], [0, zoom, centre[1] - 7 * zoom]])
        pattern = cv2.warpAffine(self._pattern, matrix, (width, height), borderMode=cv2.BORDER_WRAP)
        surface = level + contrast * (pattern + np.float32(self._shade))
        return image + (surface - image) * (cover / np.float32(255))


def _course(values: Array, t: float) -> float:
    return float(np.interp(t, TIMELINE, values))


def _motor(rng: Generator, period_s: float) -> Array:
    """The angle of something that turns or swings nearly evenly."""
    slip = log_uniform(rng, 0.0005, 0.02) * noise.wander(rng, TIMELINE, 0.05)
    return 2 * np.pi * (TIMELINE / period_s + slip + rng.random())


def _mobile(rng: Generator, at: float) -> Edit:
    """Toys that turn about a hub, or one that swings and may run down."""
    angle, hub = _motor(rng, log_uniform(rng, 0.9, 9)), rng.uniform(0.12, 0.88, 2)
    toys = [Solid(rng) for _ in range(rng.choice([1, 1, 2, 3, 4]))]
    turns, size = len(toys) > 1 or rng.random() < 0.2, rng.uniform(0.03, 0.12, 2)
    reach = log_uniform(rng, 0.02 if turns else 0.002, 0.2)
    reach = reach * np.exp(-TIMELINE / log_uniform(rng, 40, 4000))
    way = np.exp(1j * rng.normal(0, 0.6))

    def edit(image: Array, t: float, sensor: str) -> Array:
        for number, toy in enumerate(toys):
            phase = _course(angle, max(t, at)) + 2 * np.pi * number / len(toys)
            offset = _course(reach, t) * way * (np.exp(1j * phase) if turns else np.sin(phase))
            image = toy.draw(image, sensor, hub + np.array([offset.real, offset.imag]), size)
        return image

    return edit


def _local_motion(rng: Generator, courses: list[Array], px: float) -> Edit:
    """One part of the picture is moved by the sum of some smooth fields."""
    fields: list[Array] = []
    centre, radii = rng.uniform(0.05, 0.95, 2), rng.uniform(0.04, 0.22, 2)

    def edit(image: Array, t: float, _: str) -> Array:
        if not fields:
            hill = noise.blob(image.shape, centre * image.shape[::-1], radii * image.shape[1])
            for _course_number in courses:
                ripples = [noise.smooth_field(rng, image.shape, image.shape[1] / 5) for _ in "xy"]
                ways = rng.normal(size=(2, 1, 1)) + rng.uniform(0, 0.8) * np.array(ripples)
                fields.append((hill * ways * px * image.shape[1] / 160).astype(np.float32))
        dx, dy = sum(field * _course(course, t) for field, course in zip(fields, courses))  # type: ignore[misc]
        return image + displaced(image, dx, dy)

    return edit


def _draught(rng: Generator, at: float) -> Edit:
    """On loose cloth."""
    gusts = [noise.gusts(rng, TIMELINE) for _ in range(rng.choice([1, 1, 2, 3]))]
    if rng.random() < 0.5:  # cloth that hangs swings at about its own frequency
        hz = log_uniform(rng, 0.2, 1.1)
        strengths = [noise.wander(rng, TIMELINE, hz * rng.uniform(0.1, 0.35)) for _ in "xy"]
        swing = (strengths[0] + 1j * strengths[1]) * np.exp(2j * np.pi * hz * TIMELINE)
        gusts = [swing.real, swing.imag * rng.uniform(0, 1) * (rng.random() < 0.5)]
    return _local_motion(rng, gusts, log_uniform(rng, 0.02, 0.4))


def _fan(rng: Generator, at: float) -> Edit:
    """Cloth or a toy that a motor moves slightly."""
    swing = np.sin(_motor(rng, log_uniform(rng, 0.9, 7))) * (at < TIMELINE)
    return _local_motion(rng, [swing], log_uniform(rng, 0.04, 0.6))


def _projector(rng: Generator, at: float) -> Edit:
    """A night light whose stars turn slowly over everything."""
    stars = rng.uniform(-1, 2, (rng.integers(60, 700), 2))
    hub, light = rng.uniform(-0.2, 1.2, 2), log_uniform(rng, 5, 60)
    speed, size = log_uniform(rng, 0.01, 0.25) * rng.choice([-1, 1]), rng.uniform(0.004, 0.012)

    def edit(image: Array, t: float, _: str) -> Array:
        height, width = image.shape
        turned = ((stars - hub) @ [1, 1j] * np.exp(1j * speed * t) + complex(*hub)) * width * 16
        spots = np.zeros(image.shape, np.uint8)
        for star in turned[np.abs(turned - 8 * complex(width, height)) < 12 * width]:
            centre = int(star.real), int(star.imag)
            cv2.circle(spots, centre, int(16 * size * width), 255, -1, cv2.LINE_AA, 4)
        return image + cv2.blur(spots, (3, 3)) * np.float32(light / 255)

    return edit


def _lamp_bands(rng: Generator, at: float) -> Edit:
    """A mains lamp under a rolling shutter, which lights a part of the room more than the rest."""
    hz, bands = log_uniform(rng, 0.12, 1.0) * rng.choice([-1, 1]), rng.uniform(1, 6)
    turns = hz * TIMELINE + log_uniform(rng, 0.01, 0.3) * noise.wander(rng, TIMELINE, 0.03)
    depth, harmonic, lit = log_uniform(rng, 0.004, 0.04), rng.uniform(0, 0.4), list[Array]()

    def edit(image: Array, t: float, _: str) -> Array:
        lit[:] = lit or [(1 + 0.5 * noise.smooth_field(rng, image.shape, len(image))).clip(0)]
        phase = 2 * np.pi * (np.linspace(0, bands, len(image))[:, None] + _course(turns, t))
        wave = depth * (np.sin(phase) + harmonic * np.sin(2 * phase))
        return image * (1 + lit[0] * wave.astype(np.float32))

    return edit


def _swaying(rng: Generator, at: float) -> Edit:
    """A mount that a motor, the wind or the traffic moves."""
    even = np.sin(_motor(rng, log_uniform(rng, 1, 7)))
    course = even if rng.random() < 0.5 else noise.gusts(rng, TIMELINE)
    px = log_uniform(rng, 0.02, 0.5) * np.exp(2j * np.pi * rng.random())

    def edit(image: Array, t: float, _: str) -> Array:
        moved = px * _course(course, t) * image.shape[1] / 160
        return image + displaced(image, float(moved.real), float(moved.imag))

    return edit


def _walkers(rng: Generator, at: float) -> Edit:
    """People or cars that cross the picture, some way off."""
    starts = np.cumsum(rng.gamma(rng.uniform(1, 5), log_uniform(rng, 0.6, 10), 200)) - 8
    lane, heading, usual_s = rng.random(2), rng.uniform(0, np.pi), log_uniform(rng, 2, 14)
    walkers = [
        (start, usual_s * rng.uniform(0.7, 1.4), Solid(rng), rng.uniform(0.03, 0.14, 2))
        for start in starts[starts < TIMELINE[-1]]
    ]
    way, stride_hz = np.array([np.cos(heading), np.sin(heading)]), rng.uniform(0.7, 2)

    def edit(image: Array, t: float, sensor: str) -> Array:
        for start, seconds, solid, size in walkers:
            if 0 < t - start < seconds:
                bob = 0.004 * np.sin(2 * np.pi * stride_hz * t)
                place = lane + way * 2 * ((t - start) / seconds - 0.5) + bob + size[::-1] - 0.08
                image = solid.draw(image, sensor, place, size)
        return image

    return edit


def arms(rng: Generator, placement: Placement, span: Span) -> Edit:
    """Someone reaches in over a sleeper, and is busy there."""
    solid, (start, end) = Solid(rng), span
    degrees, width = rng.uniform(0, 360), rng.uniform(0.6, 2) * min(placement.radius, 0.2)
    way = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    fumbling = log_uniform(rng, 0.005, 0.04) * np.stack(
        [noise.wander(rng, TIMELINE, 0.6) for _ in "xy"]
    )

    def edit(image: Array, t: float, sensor: str) -> Array:
        if not start < t < end:
            return image
        away = 0.5 + max(0, 1 - min(t - start, end - t) / 1.2)
        place = [placement.x, placement.y] + way * away + [_course(line, t) for line in fumbling]
        return solid.draw(image, sensor, place, np.array([1.1, width]), degrees)

    return edit


def blocked(rng: Generator, span: Span) -> Edit:
    """Someone stands in front of the sensor."""
    solid, (start, end), way = Solid(rng), span, rng.choice([-1, 1])
    sway = log_uniform(rng, 0.001, 0.02) * noise.wander(rng, TIMELINE, 0.2)

    def edit(image: Array, t: float, sensor: str) -> Array:
        if not start < t < end:
            return image
        x = 0.5 + _course(sway, t) + way * 1.2 * max(0, 1 - min(t - start, end - t) / 1.5)
        return solid.draw(image, sensor, np.array([x, 0.5]), np.array([1.2, 3]))

    return edit


def lights_out(rng: Generator, span: Span) -> Edit:
    gain = np.float32(rng.uniform(0, 0.03))
    return lambda image, t, sensor: (
        image * gain if sensor == "rgb" and span[0] < t < span[1] else image
    )


def dropout(rng: Generator, span: Span) -> Edit:
    return lambda image, t, _: None if span[0] < t < span[1] else image


def slow_frames(rng: Generator, span: Span) -> Edit:
    """A camera in the dark lengthens its exposure, and repeats or drops the frames between."""
    apart_s, repeats = log_uniform(rng, 0.3, 1.3), rng.random() < 0.4
    last: tuple[float, Array] | None = None

    def edit(image: Array, t: float, _: str) -> Array | None:
        nonlocal last
        if last is None or not span[0] < t < span[1] or t - last[0] >= apart_s:
            last = t, image
            return image
        return last[1] if repeats else None

    return edit


PROPS = {
    "mobile": Upset(_mobile, camera_only=False),
    "walkers": Upset(_walkers, camera_only=False),
    "draught": Upset(_draught),
    "fan": Upset(_fan),
    "projector": Upset(_projector),
    "lamp_bands": Upset(_lamp_bands),
    "swaying": Upset(_swaying),
}
