"""The sensors that film an episode, from well placed to barely usable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, takewhile, tee

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array, Frame
from breathcam.simulator.camera import Effect, texture
from breathcam.simulator.depth import Depth
from breathcam.simulator.noise import Grain, log_uniform
from breathcam.simulator.person import Person
from breathcam.simulator.stage import Placement, capture_times, chest_motion, displaced
from breathcam.simulator.thermal import Thermal
from breathcam_export.data.simulation import sensors
from breathcam_export.data.simulation.codec import Encoding, transcode
from breathcam_export.data.simulation.upsets import TIMELINE, Edit
from breathcam_export.episodes.material import FOOTAGE_HZ

SHAPES = {(96, 128): 0.3, (120, 160): 0.25, (108, 192): 0.2, (180, 320): 0.22, (192, 108): 0.03}
PALETTES = cv2.COLORMAP_INFERNO, cv2.COLORMAP_JET, cv2.COLORMAP_BONE, cv2.COLORMAP_HOT


@dataclass(frozen=True)
class RoomCamera(sensors.TroubledCamera):
    """Its room may be real footage, and may be as plain as a sheet or a wall."""

    footage: Array | None = None
    contrast: float = 1.0
    under_bedding: bool = False

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        still = texture(rng, self.shape)
        still += (still.mean() - still) * np.float32(rng.uniform(0, 0.9) * (rng.random() < 0.4))
        room = (lambda _: still) if self.footage is None else play(rng, self.footage, self.shape)
        layers: list[Effect] = [self._layer(rng, room(0), *one) for one in zip(people, placements)]
        layers += self._effects(rng, room(0), TIMELINE[seconds + 2 >= TIMELINE])
        grain, lift = Grain(rng, self.shape), 110 * (1 - self.contrast) * self.brightness
        gain, image = self.contrast * self.brightness, None
        for t in capture_times(rng, seconds, self.fps, self.dropped):
            if image is None or rng.random() >= self.repeated:
                scene = room(t)
                for draw in layers:
                    scene = draw(scene, t)
                image = cv2.addWeighted(scene, gain, grain(), self.noise, lift, dtype=0)
            yield Frame(image, float(t))

    def _layer(self, rng: Generator, room: Array, person: Person, placement: Placement) -> Effect:
        if self.under_bedding:
            return under_bedding(rng, room, person, placement, self.breath_px)
        return self._figure(rng, person, placement).draw


def under_bedding(
    rng: Generator, room: Array, person: Person, placement: Placement, px: float
) -> Effect:
    """A sleeper with no outline: they only deform their part of the picture."""
    shape, scale = room.shape, room.shape[1] / 160
    folds = texture(rng, shape, fine=True)
    hill = placement.hill(shape, 0, 0, rng.uniform(0.6, 1.3))
    folds = (folds - folds.mean()) * hill * np.float32(rng.uniform(0.5, 1.6))
    breath = chest_motion(rng, placement, room + folds, np.ones_like(room), px * scale)[0]
    sway = [
        displaced(room + folds, *(hill * px * scale / 2 * way for way in xy)) for xy in np.eye(2)
    ]
    y, x = np.mgrid[: shape[0], : shape[1]].astype(np.float32)
    reach = placement.hill(shape, 0, 0, rng.uniform(1, 2.5)) * np.float32(scale)
    courses = person.curve.volume + person.pulse, *person.sway.T

    def draw(scene: Array, t: float) -> Array:
        scene = scene + folds
        for course, change in zip(courses, (breath, *sway)):
            scene += person.sample(course, t) * change
        dx, dy = (person.sample(line, t) for line in person.shift.T)
        if not (dx or dy):
            return scene
        return cv2.remap(
            scene, x - dx * reach, y - dy * reach, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )

    return draw


def play(rng: Generator, footage: Array, shape: tuple[int, ...]) -> Callable[[float], Array]:
    """A part of the picture, at another speed, forwards and backwards in turn."""
    size = np.array(footage.shape[1:]) * rng.uniform(0.5, 1)
    (top, left), (height, width) = (rng.random(2) * (footage.shape[1:] - size)).astype(int), size
    part = footage[:, top : top + int(height), left : left + int(width)][
        ..., :: rng.choice([-1, 1])
    ]
    speed, first, last = log_uniform(rng, 0.35, 1.6), rng.uniform(0, len(part)), len(part) - 1

    def picture(t: float) -> Array:
        at = abs((first + t * speed * FOOTAGE_HZ) % (2 * last) - last)
        index = min(int(at), last - 1)
        pair = [
            cv2.resize(part[index + n], shape[::-1], interpolation=cv2.INTER_AREA) for n in (0, 1)
        ]
        return cv2.addWeighted(pair[0], index + 1 - at, pair[1], at - index, 0, dtype=cv2.CV_32F)

    return picture


def real_noise(rng: Generator, footage: Array, shape: tuple[int, ...]) -> Edit:
    """Adds what changes in a real thermal sensor's footage."""
    picture = play(rng, footage, shape)
    usual = np.median([picture(t) for t in range(20)], axis=0)
    return lambda image, t, _: image + picture(t) - usual


def camera(rng: Generator, hard: bool, footage: Sequence[Array]) -> RoomCamera:
    shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
    close = rng.random() < 0.12
    return RoomCamera(
        shape=shape,
        fps=float(rng.choice([5, 5, 6, 8, 10])),
        breath_px=log_uniform(rng, 0.04, 0.3)
        if hard
        else log_uniform(rng, 0.15, 2 if close else 0.9),
        belly=rng.uniform(-1, 1.5) * (rng.random() < 0.4),
        body_radius=(0.3, 0.7) if close else (0.05, 0.2) if rng.random() < 0.4 else (0.12, 0.28),
        brightness=log_uniform(rng, 0.15, 0.6) if rng.random() < 0.08 else 1.0,
        noise=log_uniform(rng, 0.2, 3),
        dropped=rng.uniform(0, 0.3) * (rng.random() < 0.08),
        repeated=rng.uniform(0, 0.35) * (rng.random() < 0.08),
        footage=footage[int(rng.integers(len(footage)))]
        if footage and rng.random() < 0.13
        else None,
        contrast=rng.uniform(0.4, 1) if rng.random() < 0.3 else 1.0,
    )


def thermal(rng: Generator, hard: bool) -> Thermal:
    own = sensors.random_thermal(rng) if hard else sensors.well_placed("thermal", rng)
    assert isinstance(own, Thermal)
    return replace(own, heater=rng.random() < 0.3)


def depth(rng: Generator, hard: bool) -> Depth:
    if hard:
        return replace(rng.choice([sensors.random_depth, sensors.far_depth])(rng), fps=6)  # type: ignore[arg-type]
    own = sensors.well_placed("depth", rng)
    assert isinstance(own, Depth)
    return replace(own, shared_mm=log_uniform(rng, 0.1, 1.2))


def viewer(rng: Generator, own: Thermal) -> sensors.FalseColour:
    """A thermal camera's own video, in a palette and at any size."""
    encoding = Encoding(int(rng.integers(12, 25)), log_uniform(rng, 1, 30), "ultrafast")
    return sensors.FalseColour(own, int(rng.choice(PALETTES)), encoding, int(rng.integers(1, 5)))


def encoding(rng: Generator, hard: bool) -> Encoding:
    crf = rng.integers(18, 30) if hard else rng.integers(12, 24)
    preset = "veryfast" if rng.random() < 0.25 else "ultrafast"
    codec = "hevc" if rng.random() < 0.12 else "h264"
    return Encoding(int(crf), log_uniform(rng, 0.9, 12), preset, codec)


def starved(rng: Generator, frames: Iterator[Frame], at: float, fps: float) -> Iterator[Frame]:
    """From a second on, the encoder has too few bits."""
    before, after = tee(frames)
    keyframe_s = 1 if rng.random() < 0.4 else log_uniform(rng, 1, 8)
    poor = transcode(after, Encoding(int(rng.integers(28, 50)), keyframe_s), fps)
    return chain(takewhile(lambda frame: frame.t < at, before), (f for f in poor if f.t >= at))
