"""Puts an episode together: a sensor, who lies before it, and what happens."""

import heapq
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from breathcam.frame import Frame
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person
from breathcam.simulator.stage import Placement, place_people
from breathcam.simulator.thermal import Thermal
from breathcam_export.data.simulation import retimed, sensors
from breathcam_export.data.simulation.codec import transcode
from breathcam_export.data.simulation.troubles import TROUBLES
from breathcam_export.data.simulation.upsets import MIMICS, UPSETS, VEILS, edited
from breathcam_export.episodes import cameras, props
from breathcam_export.episodes.breathers import Breather, Casting, scaled
from breathcam_export.episodes.material import Material
from breathcam_export.episodes.truth import Body, Script

Frames = Iterator[Frame]

SENSORS = {
    "rgb": 0.42, "bedded": 0.19, "retimed": 0.04, "thermal": 0.11, "face": 0.1, "viewer": 0.05,
    "depth": 0.07, "fused": 0.02,
}  # fmt: skip
# How often each is drawn, against the others.
DISTRACTIONS = {
    "mobile": 3, "draught": 7, "fan": 2.5, "projector": 6, "lamp_bands": 2.5, "swaying": 2,
    "walkers": 2, "lens": 2, "rocker": 2, "curtain": 2, "dust": 1, "shadows": 1.5,
}  # fmt: skip
BLINDINGS = {
    "blocked": props.blocked,
    "lights_out": props.lights_out,
    "long_dropout": props.dropout,
}
CAUSES = {
    "poor_picture": ("starved",),
    "heartbeat": ("limb",),
    "mechanical": ("mobile", "fan", "rocker"),
    "mount_moves": ("swaying", "shake"),
    "flicker": ("lamp_bands", "bands", "lens", "exposure", "pulsing"),
}
INFANT_RATE = 40
STREAM = 77  # keeps these random numbers apart from those of the judge's scenes and of the clips


class Wanted(NamedTuple):
    """Narrows what is drawn."""

    sensor: str | None = None  # one of SENSORS
    seconds: int | None = None
    plain: bool = False  # the sensor is placed as advised, and nothing upsets the picture
    fits: Callable[[Script], bool] = bool
    without: Collection[str] = ()  # kinds of scene, as a script's tags name them


def episode(
    seed: int, number: int, material: Material | None = None, wanted: Wanted | None = None
) -> tuple[Script, Frames]:
    """Frames are drawn only as they are read, so a script that does not fit costs little."""
    rng, wanted = np.random.default_rng([seed, STREAM, number]), wanted or Wanted()
    while True:
        script, frames = Episode(rng, material or Material(), wanted).film()
        if wanted.fits(script) and not set(wanted.without) & set(script.tags):
            return script, frames


class Episode:
    def __init__(self, rng: Generator, material: Material, wanted: Wanted) -> None:
        self.rng, self.material = rng, material
        self.plain = wanted.plain or self.chance(0.12)
        self.sensor = wanted.sensor or str(rng.choice(list(SENSORS), p=list(SENSORS.values())))
        if self.sensor == "retimed" and not material.breathing_scenes:
            self.sensor = "rgb"
        self.hard = self.chance(0.27) and not self.plain
        long = self.chance(0.07)
        seconds = wanted.seconds or int(rng.uniform(200, 290) if long else rng.uniform(70, 130))
        tags = [self.sensor, *["hard"] * self.hard]
        self.script = Script(seconds, tags, ventilated=self.chance(0.03) and not self.plain)
        thermal = self.sensor in ("thermal", "face", "viewer")
        self.casting = Casting(rng, seconds, material, thermal, self.script.ventilated)
        self.breathers: list[Breather] = []

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def film(self) -> tuple[Script, Frames]:
        plain = self.plain and self.sensor in sensors.SENSORS
        frames = self._film_plain() if plain else getattr(self, f"_film_{self.sensor}")()
        script = self.script
        for one in self.breathers:
            body = Body.of(
                one.person, (one.placement.x, one.placement.y), one.placement.radius, script.seconds
            )
            body.place, body.hidden = (float(one.placement.x), float(one.placement.y)), one.hidden
            script.bodies.append(body)
            script.tags += one.tags
        fastest = max((max(body.rate) for body in script.bodies), default=0)
        infant = self.chance(0.9 if fastest > INFANT_RATE else 0.25) and "limb" not in script.tags
        script.age = "infant" if infant else "adult"
        causes = (cause for cause, tags in CAUSES.items() if set(tags) & set(script.tags))
        script.cause = next(causes, script.cause)
        return script, frames

    def _film_plain(self) -> Frames:
        own = sensors.well_placed(self.sensor, self.rng)
        self._cast(own.body_radius, 0.1, 0, own if isinstance(own, Thermal) else None)
        people, placements = self._figures()
        return self._handled(own.film(self.rng, people, self.script.seconds, placements))

    def _film_rgb(self) -> Frames:
        rng, tags = self.rng, self.script.tags
        own = cameras.camera(rng, self.hard, self.material.footage("rgb"))
        self._cast(own.body_radius, nobody=0.3)
        people, placements = self._figures()
        if not self.breathers and self.chance(0.24):
            tags.append("limb")
            people = [scaled(self.casting.limb(), log_uniform(rng, 0.015, 0.13) / own.breath_px)]
            placements = place_people(rng, 1, 0.15, 0.7)
        usual = 0.035 if self.breathers else 0.09
        often = {"clock": 0.25, "exposure": 0.1, "pulsing": 2 * usual}
        troubles = [name for name in TROUBLES if self.chance(often.get(name, usual))]
        tags += troubles + ["real_footage"] * (own.footage is not None)
        own = replace(own, troubles=tuple(troubles))
        return self._encoded(
            self._upset(own.film(rng, people, self.script.seconds, placements)), own.fps
        )

    def _film_bedded(self) -> Frames:
        """Under bedding a sleeper looks like a draught or a fan, but for their rhythm."""
        rng, footage = self.rng, self.material.footage("rgb")
        own = replace(cameras.camera(rng, self.hard, ()), under_bedding=True)
        if footage and self.chance(0.4):  # a real room, standing still
            pictures = footage[int(rng.integers(len(footage)))]
            own = replace(own, footage=pictures[[rng.integers(len(pictures))] * 2])
        self.casting = replace(self.casting, under_bedding=True)
        self._cast(own.body_radius, nobody=0.2, awake=0)
        people, placements = self._figures()
        frames = own.film(rng, people, self.script.seconds, placements)
        return self._encoded(self._upset(frames), own.fps)

    def _film_retimed(self) -> Frames:
        rng, scenes = self.rng, self.material.breathing_scenes
        self.breathers = [self.casting.sleeper(Placement(0.5, 0.6, 0.45), still=True)]
        scene = retimed.Retimed(scenes[rng.integers(len(scenes))])
        return self._upset(scene.film(rng, [self.breathers[0].person], self.script.seconds))

    def _film_thermal(self, own: Thermal | None = None) -> Frames:
        rng, footage = self.rng, self.material.footage("thermal")
        own = own or cameras.thermal(rng, self.hard)
        self._cast(own.body_radius, nobody=0.14, awake=0.6 * (own.turning_px > 0), faces=own)
        people, placements = self._figures()
        real = footage[int(rng.integers(len(footage)))] if footage and self.chance(0.2) else None
        if real is None:
            return self._upset(own.film(rng, people, self.script.seconds, placements), "thermal")
        self.script.tags.append("real_footage")
        frames = replace(own, noise_k=0.012).film(rng, people, self.script.seconds, placements)
        return self._upset(edited(rng, frames, cameras.real_noise(rng, real, own.shape)), "thermal")

    def _film_face(self) -> Frames:
        return self._film_thermal(sensors.thermal_face(self.rng))

    def _film_viewer(self) -> Frames:
        rng = self.rng
        own = sensors.thermal_face(rng) if self.chance(0.4) else cameras.thermal(rng, False)
        self._cast((0.15, 0.4), nobody=0.08, faces=own)
        people, placements = self._figures()
        return cameras.viewer(rng, own).film(rng, people, self.script.seconds, placements)

    def _film_depth(self) -> Frames:
        own = cameras.depth(self.rng, self.hard)
        self._cast(own.body_radius, nobody=0.14)
        people, placements = self._figures()
        return self._upset(own.film(self.rng, people, self.script.seconds, placements), "depth")

    def _film_fused(self) -> Frames:
        """A camera and a thermal sensor, of which one goes blind for a while."""
        rng, seconds = self.rng, self.script.seconds
        self._cast((0.15, 0.2), nobody=0.05)
        people, placements = self._figures()
        pair = [sensors.well_placed(name, rng) for name in ("rgb", "thermal")]
        films = [own.film(rng, people, seconds, placements) for own in pair]
        at, which = rng.uniform(20, seconds - 20), int(rng.integers(2))
        blinding = (props.lights_out, props.dropout)[which](rng, (at, at + rng.uniform(15, 80)))
        films[which] = edited(rng, films[which], blinding)
        return heapq.merge(*films, key=lambda frame: frame.t)

    def _cast(
        self,
        radii: tuple[float, float],
        nobody: float,
        awake: float = 0.05,
        faces: Thermal | None = None,
    ) -> None:
        rng, casting = self.rng, self.casting
        if self.chance(nobody):
            return
        if self.chance(0.17) and not self.script.ventilated:
            self._cast_several()
            return
        placement = place_people(rng, 1, *radii)[0]
        if faces:
            placement = faces.face_in_view(placement)
        elif placement.radius < 0.2:
            placement = replace(placement, x=rng.uniform(0.2, 0.8), y=rng.uniform(0.3, 0.8))
        self.breathers = [
            casting.awake(placement) if self.chance(awake) else casting.sleeper(placement)
        ]
        if self.chance(0.03) and not casting.under_bedding:
            self.script.tags.append("hand")
            x, y = np.array([placement.x, placement.y]) + rng.normal(0, 0.5 * placement.radius, 2)
            hand = Placement(x, y, 0.4 * min(placement.radius, 0.2), rng.uniform(-3, 3))
            self.breathers.append(casting.visitor(hand, log_uniform(rng, 0.3, 2)))

    def _cast_several(self) -> None:
        """Of unlike size and depth: a parent, a twin, a pet or a visitor."""
        rng, casting = self.rng, self.casting
        count = 3 if self.chance(0.12) else 2
        self.script.tags.append("several")
        placements = place_people(rng, count, 0.12 if self.plain else 0.07, 0.25)
        if count == 2 and self.chance(0.4) and not self.plain:  # a pet may lie anywhere
            away = rng.uniform(0.25, 0.5) * np.exp(2j * np.pi * rng.random())
            x, y = np.clip([0.5 + away.real, 0.5 + 1.2 * away.imag], 0.07, 0.93)
            placements = [
                Placement(0.5, 0.5, rng.uniform(0.06, 0.12)),
                Placement(x, y, rng.uniform(0.04, 0.09)),
            ]
        self.breathers = [casting.sleeper(placements[0])]
        for placement in placements[1:]:
            depth = log_uniform(rng, 1 if self.plain else 0.5, 3)
            rate = None if self.chance(0.4) else log_uniform(rng, 10, 32)
            visits = self.chance(0.2) and not casting.under_bedding
            self.breathers.append(
                casting.visitor(placement, depth)
                if visits
                else casting.sleeper(placement, depth, rate, self.chance(0.5))
            )

    def _figures(self) -> tuple[list[Person], list[Placement]]:
        figures = [figure for one in self.breathers for figure in one.figures]
        return [person for person, _ in figures], [placement for _, placement in figures]

    def _moment(self) -> float:
        """For something to happen at. Half of the time it is during a pause, if there is one."""
        pauses = [pause for one in self.breathers for pause in one.long_pauses]
        if pauses and self.chance(0.55):
            return pauses[0][0] + self.rng.uniform(-2, 30)
        return self.rng.uniform(10, self.script.seconds - 5)

    def _handled(self, frames: Frames) -> Frames:
        for one in self.breathers:
            for span in one.handled:
                frames = edited(self.rng, frames, props.arms(self.rng, one.placement, span))
                self.script.bustle.append(span)
        return frames

    def _upset(self, frames: Frames, sensor: str = "rgb") -> Frames:
        rng, script, frames = self.rng, self.script, self._handled(frames)
        known = MIMICS | props.PROPS | UPSETS | VEILS
        fitting = [name for name in known if sensor == "rgb" or not known[name].camera_only]

        names = [name for name in DISTRACTIONS if name in fitting]
        weights = np.array([DISTRACTIONS[name] for name in names])
        often = (0.24 if self.breathers else 0.72) * (1 if sensor == "rgb" else 0.35)
        for _ in range(self.chance(often) * (1 + self.chance(0.12)) * ("limb" not in script.tags)):
            script.tags.append(name := str(rng.choice(names, p=weights / weights.sum())))
            frames = edited(rng, frames, known[name].make(rng, self._moment() * self.chance(0.2)))

        names = [name for name in UPSETS | VEILS if name in fitting]
        for _ in range(self.chance(0.45) * (1 + self.chance(0.15))):
            script.tags.append(name := str(rng.choice(names)))
            at = self._moment() * (name != "denoised" or self.chance(0.5))
            frames = edited(rng, frames, known[name].make(rng, at))
            starts = np.arange(at, script.seconds, 22) if name == "lamp_flaps" else [at]
            blind_s = 4 if name == "lamp_flaps" else 0.6 * known[name].blind_s
            script.blind += [(float(t), float(t + blind_s)) for t in starts if blind_s]
            script.bustle += script.blind[-1:] * (name == "passer_by")

        if self.chance(0.07):
            names = [name for name in BLINDINGS if sensor == "rgb" or name != "lights_out"]
            script.tags.append(name := str(rng.choice(names)))
            at = float(self._moment())
            script.blind.append((at, at + log_uniform(rng, 4, 50)))
            frames = edited(rng, frames, BLINDINGS[name](rng, script.blind[-1]))
        if sensor == "rgb" and self.chance(0.05):
            script.tags.append("slow_frames")
            span = self._moment() * self.chance(0.7), float(script.seconds)
            frames = edited(rng, frames, props.slow_frames(rng, span))
        return frames

    def _encoded(self, frames: Frames, fps: float) -> Frames:
        rng, tags = self.rng, self.script.tags
        if self.chance(
            0.03 if "pause" in [t for one in self.breathers for t in one.tags] else 0.15
        ):
            tags.append("starved")
            return cameras.starved(rng, frames, self._moment() * self.chance(0.7), fps)
        passes = int(rng.choice(3, p=[0.2, 0.55, 0.25]))
        tags += ["recoded"] * (passes == 2)
        for number in range(passes):
            frames = transcode(
                frames, cameras.encoding(rng, self.hard != bool(number) and self.chance(0.6)), fps
            )
        return frames
