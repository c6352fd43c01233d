"""Rendered scenes for a thermal camera, with the noise of a Lepton 3.5 or a FLIR ONE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array, Frame
from breathcam.simulator import noise
from breathcam.simulator.breathing import CURVE_HZ
from breathcam.simulator.noise import log_uniform, smooth_field, white
from breathcam.simulator.person import Person
from breathcam.simulator.stage import (
    Figure,
    Placement,
    capture_times,
    chest_motion,
    displaced,
    place_people,
)

FRAME_S = 0.11406
SHUTTER_GAP_S = 2.0


@dataclass(frozen=True)
class Thermal:
    shape: tuple[int, int] = (60, 80)
    nostril_k: float = 0.6  # 0 on a face that shows no airflow
    lag_s: tuple[float, float] = (0.4, 2.5)  # the range of its lag behind the airflow
    warming: float = 1.0  # by the air that goes out, as a share of the cooling by what comes in
    breath_px: float = 0.2
    sway_px: float = 0.5
    turning_px: float = 0.0  # of the face within its outline, which no alignment undoes
    body_radius: tuple[float, float] = (0.16, 0.22)
    noise_k: float = 0.034
    memory: float = 0.81  # of the noise, from frame to frame
    repeated: float = 0.0
    shutter_s: tuple[float, ...] = ()
    heater: bool = False

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        shape = self.shape
        room = 273.15 + rng.uniform(18, 28) + 0.4 * smooth_field(rng, shape, 15)
        room += 0.05 * white(rng, *shape)
        placements = placements or [
            self.face_in_view(s) for s in place_people(rng, len(people), *self.body_radius)
        ]
        figures = [
            self._figure(rng, person, placement) for person, placement in zip(people, placements)
        ]
        timeline = np.arange(seconds * CURVE_HZ + 2) / CURVE_HZ
        drift = 0.15 * noise.wander(rng, timeline, 0.01) + 0.025 * noise.wander(rng, timeline, 0.3)
        heater = self.heater * noise.blob(shape, rng.random(2) * shape[::-1], rng.uniform(2, 7, 2))
        heater = np.minimum(1, 2 * heater)
        heat = 8 + log_uniform(rng, 0.03, 1.5) * noise.wander(
            rng, timeline, log_uniform(rng, 0.01, 0.1)
        )
        stripes = 0.1 * white(rng, 1, shape[1]) + 0.05 * white(rng, *shape) + rng.uniform(-0.5, 0.5)
        ramp = rng.uniform(0.3, 1.4) * (1 + 0.15 * smooth_field(rng, shape, 30))
        grain, lag = noise.Grain(rng, shape), noise.white(rng, *shape)
        image = None
        for number, t in enumerate(capture_times(rng, seconds, 1 / FRAME_S)):
            since = [t - at - SHUTTER_GAP_S for at in self.shutter_s if t > at]
            if since and since[-1] < 0:
                continue
            if image is None or rng.random() >= self.repeated:
                scene = room + heater * np.float32(np.interp(t, timeline, heat))
                for figure in figures:
                    scene = figure.draw(scene, t)
                for s in since:
                    scene = scene + stripes + ramp * float(min(1, s / 4) * np.exp(-s / 25))
                fresh = grain() + 0.6 * white(rng, 1, shape[1]) + 0.3 * white(rng, shape[0], 1)
                lag = self.memory * lag + (1 - self.memory**2) ** 0.5 * fresh
                scene = scene + self.noise_k * lag + np.float32(np.interp(t, timeline, drift))
                image = (scene * 100 + 0.5).astype(np.uint16)
            yield Frame(image, float(t) + 0.016 * (number % 2), "thermal")  # USB arrival is uneven

    def face_in_view(self, placement: Placement) -> Placement:
        x, y = placement.at(self.shape, 0, 1.3) / self.shape[::-1]
        return replace(
            placement, x=placement.x + min(max(x, 0.2), 0.8) - x, y=placement.y + max(y, 0.25) - y
        )

    def _figure(self, rng: Generator, person: Person, placement: Placement) -> Figure:
        shape = self.shape
        head = placement.ellipse(shape, 1.45, 0.5, 0.62)
        clothes = rng.uniform(26, 31) + rng.uniform(0.3, 1) * smooth_field(rng, shape, 5)
        face = 33.3 + rng.uniform(0.2, 0.7) * smooth_field(rng, shape, 3)
        face -= rng.uniform(0.5, 2.5) * placement.hill(shape, 0, 1.38, 0.1)
        skin = cv2.GaussianBlur(273.15 + clothes + head * (face - clothes), (0, 0), 0.6)
        cover = cv2.GaussianBlur(placement.outline(shape), (0, 0), 0.7)

        size = max(log_uniform(rng, 0.04, 0.12), 0.7 / (placement.radius * shape[1]))
        nostrils = placement.hill(shape, -0.06, 1.27, size) + placement.hill(
            shape, 0.06, 1.27, size
        )
        nostrils *= self.nostril_k / (nostrils.max() + 1e-3)
        airflow = np.stack([nostrils * cover, 0 * cover])
        breath = chest_motion(rng, placement, skin - 300, cover, self.breath_px)
        breath[0] += 300 * breath[1]
        cooling = _cooling(person, log_uniform(rng, *self.lag_s), self.warming)
        effects = [(person.curve.volume + person.pulse, breath), (cooling, airflow)]
        for way in np.eye(2) if self.turning_px else ():
            field = placement.hill(shape, 0, 1.4, 0.4) + 0.4 * smooth_field(rng, shape, 10)
            turn = [displaced(part, *way[:, None, None] * field) for part in (skin * cover, cover)]
            course = noise.wander(rng, person.curve.t, log_uniform(rng, 0.05, 0.6))
            effects.append((self.turning_px * course, np.stack(turn)))
        return Figure(person, skin, cover, effects, self.sway_px)


def _cooling(person: Person, lag_s: float, warming: float) -> Array:
    """Nostrils cool while air flows in, and lag behind it."""
    curve = person.curve
    flow = np.gradient(curve.volume)
    flow = np.tanh(flow / (1.5 * flow[curve.active].std() + 1e-9)) if curve.active.any() else flow
    lag = np.exp(-np.arange(8 * CURVE_HZ) / CURVE_HZ / lag_s)
    cooling = -np.convolve(np.maximum(flow, -warming), lag)[: len(flow)]
    return cooling / (2 * np.percentile(np.abs(cooling), 95) + 1e-9)
