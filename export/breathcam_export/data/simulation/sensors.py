"""The whole range of sensors that the model is trained on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from breathcam.frame import Array, Frame
from breathcam.sensors.viewer import Viewer
from breathcam.simulator.camera import Camera, Effect
from breathcam.simulator.depth import Depth
from breathcam.simulator.ecg import Ecg
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import FRAME_S, Thermal
from breathcam_export.data.simulation.codec import Encoding, transcode
from breathcam_export.data.simulation.troubles import TROUBLES
from breathcam_export.data.simulation.upsets import MIMICS, UPSETS, VEILS, edited

# A machine's rhythm is left to the checks: a model that learns to doubt it doubts even breaths too.
LEARNT = UPSETS | VEILS | {name: MIMICS[name] for name in ("curtain", "dust", "shadows")}


@dataclass(frozen=True)
class TroubledCamera(Camera):
    troubles: tuple[str, ...] = ()  # keys of TROUBLES
    upsets: tuple[str, ...] = ()  # keys of LEARNT
    encodings: tuple[Encoding, ...] = ()

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        frames = super().film(rng, people, seconds, placements)
        for name in self.upsets:
            frames = edited(rng, frames, LEARNT[name].make(rng, rng.uniform(0, seconds)))
        for encoding in self.encodings:
            frames = transcode(frames, encoding, self.fps)
        return frames

    def _effects(self, rng: Generator, room: Array, timeline: Array) -> list[Effect]:
        return [TROUBLES[name](rng, room, timeline) for name in TROUBLES if name in self.troubles]


@dataclass(frozen=True)
class FalseColour:
    """A thermal camera's video: stretched to its own range, coloured, enlarged and encoded."""

    thermal: Thermal
    palette: int
    encoding: Encoding
    zoom: int = 2

    def film(
        self,
        rng: Generator,
        people: Sequence[Person],
        seconds: float,
        placements: Sequence[Placement] = (),
    ) -> Iterator[Frame]:
        frames = self.thermal.film(rng, people, seconds, placements)
        video = transcode(self._paint(frames, rng.uniform(0.02, 1)), self.encoding, 1 / FRAME_S)
        return _as_temperatures(video) if self.zoom == 1 else video

    def _paint(self, frames: Iterator[Frame], agility: float) -> Iterator[Frame]:
        colours = cv2.applyColorMap(np.arange(256, dtype=np.uint8), self.palette)
        luma = cv2.cvtColor(colours, cv2.COLOR_BGR2GRAY)
        ends = None
        for frame in frames:
            now = np.array([frame.image.min(), frame.image.max()], float)
            ends = now if ends is None else ends + agility * (now - ends)
            image = cv2.resize(frame.image.astype(np.float32), None, fx=self.zoom, fy=self.zoom)
            levels = np.clip((image - ends[0]) * 255 / max(ends[1] - ends[0], 300), 0, 255)
            yield Frame(cv2.LUT(levels.astype(np.uint8), luma), frame.t)


def _as_temperatures(video: Iterator[Frame]) -> Iterator[Frame]:
    viewer = Viewer()
    for frame in video:
        yield Frame(viewer.centikelvin(np.dstack([frame.image] * 3)), frame.t, "thermal")


def false_colour(rng: Generator) -> FalseColour:
    palette = rng.choice([cv2.COLORMAP_INFERNO, cv2.COLORMAP_JET, cv2.COLORMAP_BONE])
    return FalseColour(random_thermal(rng), int(palette), Encoding.random(rng))


def thermal_viewer(rng: Generator) -> FalseColour:
    """As a sensor's own viewer records it: stretched to its range, with few bits lost."""
    thermal = replace(well_placed("thermal", rng), body_radius=(0.15, 0.4))
    assert isinstance(thermal, Thermal)
    encoding = Encoding(int(rng.integers(14, 25)), log_uniform(rng, 1, 30), "ultrafast")
    return replace(
        false_colour(rng), thermal=thermal, encoding=encoding, zoom=int(rng.choice([1, 1, 2]))
    )


def random_camera(rng: Generator) -> TroubledCamera:
    shapes = [(120, 160), (108, 192), (144, 256), (180, 320), (180, 320), (192, 108)]
    passes = rng.choice(3, p=[0.12, 0.48, 0.4])
    return TroubledCamera(
        shape=shapes[rng.integers(len(shapes))],
        fps=float(rng.choice([5, 6, 8, 10, 10, 12])),
        breath_px=log_uniform(rng, 0.03, 1.0),
        body_radius=(0.035, 0.7),
        brightness=log_uniform(rng, 0.15, 0.5) if rng.random() < 0.2 else 1.0,
        noise=log_uniform(rng, 0.3, 4),
        dropped=rng.uniform(0, 0.4) * (rng.random() < 0.2),
        repeated=rng.uniform(0, 0.5) * (rng.random() < 0.2),
        troubles=tuple(name for name in TROUBLES if rng.random() < 0.16),
        encodings=tuple(Encoding.random(rng) for _ in range(passes)),
    )


def bedside_camera(rng: Generator) -> TroubledCamera:
    """A small picture, which is cheap to draw, through what a bedroom and a real encoder do."""
    codec = "hevc" if rng.random() < 0.35 else "h264"
    crf = rng.integers(12, 26) if rng.random() < 0.8 else rng.integers(26, 35)  # skips blocks
    encoding = Encoding(int(crf), log_uniform(rng, 1, 10), "ultrafast", codec)
    return TroubledCamera(
        shape=(96, 128),
        fps=float(rng.choice([5, 6, 8])),
        breath_px=log_uniform(rng, 0.1, 1),
        belly=rng.uniform(-1, 1.5) * (rng.random() < 0.6),
        body_radius=(0.07, 0.35),
        noise=log_uniform(rng, 0.4, 3),
        troubles=tuple(name for name in ("clock", "exposure") if rng.random() < 0.2),
        upsets=tuple(name for name in LEARNT if rng.random() < 0.07),
        encodings=(encoding,) if rng.random() < 0.85 else (),
    )


def thermal_face(rng: Generator) -> Thermal:
    """A near head that sways and turns, and whose nostrils answer each breath at once. Real ones
    stay as warm as the skin, but for a short dip as the air comes in."""
    return replace(
        random_thermal(rng),
        nostril_k=log_uniform(rng, 0.12, 1.1),
        lag_s=(0.1, 1.5),
        warming=min(1, log_uniform(rng, 0.05, 2)),
        noise_k=log_uniform(rng, 0.01, 0.05),  # four pixels of a Lepton 3 make one here
        breath_px=log_uniform(rng, 0.005, 0.15),
        sway_px=log_uniform(rng, 0.3, 2),
        turning_px=log_uniform(rng, 0.02, 0.4),
        body_radius=(0.18, 0.45),
    )


def random_thermal(rng: Generator) -> Thermal:
    shown = rng.choice(["nostrils", "chest", "both"])
    lepton = rng.random() < 0.7
    return Thermal(
        shape=(60, 80) if rng.random() < 0.5 else (80, 60),
        nostril_k=0 if shown == "chest" else log_uniform(rng, 0.15, 1.3),
        breath_px=0.005 if shown == "nostrils" else log_uniform(rng, 0.04, 0.5),
        sway_px=log_uniform(rng, 0.1, 3),
        body_radius=(0.09, 0.38),
        noise_k=log_uniform(rng, 0.015, 0.055),
        memory=0.81 if lepton else 0,
        repeated=0 if lepton else 0.12,
        shutter_s=(rng.uniform(-10, 80),) if rng.random() < 0.4 else (),
        heater=rng.random() < 0.4,
    )


def random_depth(rng: Generator) -> Depth:
    return Depth(
        shape=(48, 64) if rng.random() < 0.5 else (40, 48),
        fps=float(rng.choice([5, 10, 15])),
        distance_mm=rng.uniform(700, 3000),
        breath_mm=log_uniform(rng, 2, 16),
        body_radius=(0.07, 0.35),
        noise_mm=log_uniform(rng, 1, 12),
        shared_mm=log_uniform(rng, 0.1, 4.5),
        holes=log_uniform(rng, 0.005, 0.3),
    )


def far_depth(rng: Generator) -> Depth:
    """A stereo sensor at 2 to 3 m, where the noise of a whole chest rivals its breathing."""
    shared_mm, breath_mm = rng.uniform(0.8, 3.5), rng.uniform(3, 10)
    return replace(
        random_depth(rng), shared_mm=shared_mm, breath_mm=breath_mm, body_radius=(0.1, 0.3)
    )


def random_ecg(rng: Generator, breaths: float) -> Ecg:
    slow = breaths < 12  # such breaths are deep, and sway and turn the heart further
    return Ecg(
        heart_rate=rng.uniform(max(48, 2.3 * breaths), max(125, 3.2 * breaths)),
        arrhythmia=log_uniform(rng, *(0.03, 0.3) if slow else (0.002, 0.15))
        * rng.choice([1, 1, -1]),
        bend=rng.uniform(0.4, 1) * (rng.random() < (0.45 if slow else 0.04)),
        swell=log_uniform(rng, 0.01, 0.3) * rng.choice([1, -1]),
        turn=log_uniform(rng, 0.01, 0.5) * rng.choice([1, -1]),
        bob=log_uniform(rng, 0.02, 0.6) * rng.choice([1, 0, -1]),
        variability=log_uniform(rng, 0.002, 0.06),
        early_beats=log_uniform(rng, 0.01, 0.5) * (rng.random() < 0.25),
        noise=log_uniform(rng, 0.003, 0.05),
        tilt=log_uniform(rng, 0.3, 20) * rng.choice([0, 0, 0, 1, -1]),
    )


def well_placed(sensor: str, rng: Generator) -> Camera | Thermal | Depth:
    """A sensor set up as the docs advise, so that there is breathing to follow."""
    if sensor == "rgb":
        troubles = tuple(name for name in ("clock", "exposure") if rng.random() < 0.25)
        coded = (Encoding(int(rng.integers(12, 20)), rng.uniform(1, 4), "ultrafast"),)
        breath_px, noise = log_uniform(rng, 0.2, 0.8), log_uniform(rng, 0.5, 2.5)
        encodings = coded[: rng.integers(2)]
        return TroubledCamera(
            fps=8, breath_px=breath_px, noise=noise, troubles=troubles, encodings=encodings
        )
    if sensor == "thermal":
        shutters = tuple(np.arange(rng.uniform(0, 180), 1200, 180).tolist())
        nostril_k = rng.uniform(0.3, 1.1) * (rng.random() < 0.6)
        return Thermal(nostril_k=nostril_k, breath_px=rng.uniform(0.1, 0.4), shutter_s=shutters)
    return Depth(
        fps=8, breath_mm=rng.uniform(4, 12), noise_mm=rng.uniform(1, 5), holes=rng.uniform(0, 0.23)
    )


SENSORS: dict[str, Callable[[Generator], Camera | Thermal | Depth]] = {
    "rgb": random_camera,
    "thermal": random_thermal,
    "depth": random_depth,
}
