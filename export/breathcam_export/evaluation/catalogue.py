"""The scenes that a model is judged on, each with its truth. All are simulated."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, takewhile, tee
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.random import Generator

from breathcam.frame import Frame
from breathcam.simulator.breathing import MAX_RATE, MIN_RATE, breathe
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person, act
from breathcam_export.data.simulation import people
from breathcam_export.data.simulation.codec import Encoding, transcode
from breathcam_export.data.simulation.sensors import (
    SENSORS,
    FalseColour,
    TroubledCamera,
    well_placed,
)
from breathcam_export.data.simulation.upsets import MIMICS, UPSETS, VEILS, Upset, edited
from breathcam_export.episodes.generator import Wanted, episode
from breathcam_export.episodes.truth import Script

UNSEEN = 2**20  # training's random streams begin with a seed and the number of a split
SLEEP_S = 1200
PAUSE_S = 75  # long enough for `no_rate` to come if the pause is missed
BACK_S = 15
INFANT_RATE = 40
# Half of the scenes are a camera's, since most that can go wrong is a camera's.
TURNS = ("rgb", "thermal", "rgb", "depth")


class Truth(msgspec.Struct):
    """Lists have a value for each second from 1."""

    about: str
    rate: list[float]  # 0 where nobody breathes, or it is not judged
    there: list[bool]
    since_breath: list[float]  # since the end of the last one
    age: str = "adult"
    pause: tuple[float, float] | None = None  # that must raise the alarm
    blind: tuple[float, float] = (0, 0)
    alone: bool = True  # never more than one breather is there


Film = tuple[Truth, Iterator[Frame]]


class Scene(NamedTuple):
    kind: str
    number: int
    seed: int
    reporting: bool  # else it is of the set to tune on

    @property
    def sensor(self) -> str:
        return "rgb" if KINDS[self.kind].camera_only else TURNS[self.number % len(TURNS)]

    def film(self) -> Film:
        key = UNSEEN + 100 + list(KINDS).index(self.kind)
        rng = np.random.default_rng([self.seed, key, self.reporting, self.number])
        return KINDS[self.kind].film(rng, self.sensor, self.number)


def _truth(about: str, person: Person | None, seconds: float, from_s: float = 20) -> Truth:
    times = range(1, int(seconds) + 1)
    if not person:
        return Truth(about, [0] * len(times), [False] * len(times), [0] * len(times))
    curve, at = person.curve, [person.index(t) for t in times]
    since = (curve.t - np.maximum.accumulate(curve.t * curve.active))[at]
    # Nobody can give a rate at once after a long pause, or after coming to bed.
    unknown = np.convolve((since >= 10) | ~person.there[at], np.ones(int(from_s)))[: len(at)]
    rate = [0 if t < from_s or out else person.rate(t) for t, out in zip(times, unknown)]
    age = "infant" if max(rate) > INFANT_RATE else "adult"
    return Truth(about, np.round(rate, 2).tolist(), person.there[at].tolist(), since.tolist(), age)


def _filmed(
    rng: Generator,
    sensor: str,
    person: Person | None,
    seconds: float,
    upset: Upset | None,
    at: float,
) -> tuple[str, Iterator[Frame]]:
    """By a sensor that is placed as advised. A camera is raw, H.264 or H.265."""
    own, codec = well_placed(sensor, rng), rng.choice(["raw", "h264", "hevc"], p=[0.4, 0.35, 0.25])
    own = replace(own, encodings=()) if isinstance(own, TroubledCamera) else own
    frames = own.film(rng, [person] if person else [], seconds)
    frames = edited(rng, frames, upset.make(rng, at)) if upset else frames
    if not isinstance(own, TroubledCamera) or codec == "raw":
        return sensor, frames
    encoding = Encoding(int(rng.integers(12, 20)), rng.uniform(1, 4), "ultrafast", str(codec))
    return f"{sensor} {codec}", transcode(frames, encoding, own.fps)


def _pick(rng: Generator, upsets: dict[str, Upset], sensor: str) -> str:
    return str(rng.choice([n for n in upsets if sensor == "rgb" or not upsets[n].camera_only]))


def _pausing(rng: Generator) -> tuple[Person, float, float]:
    at = rng.uniform(38, 50)
    curve = breathe(
        rng, at + 8 + PAUSE_S + BACK_S, log_uniform(rng, 8, 60), pauses=[(at, at + PAUSE_S)]
    )
    start, end = curve.pauses()[0]
    return act(rng, curve, pulse=log_uniform(rng, 0.01, 0.12)), float(start), float(end)


def _pause(rng: Generator, sensor: str, number: int) -> Film:
    """In half of them something happens, 5 s into the pause or during its alarm."""
    person, start, end = _pausing(rng)
    name, at = _pick(rng, UPSETS, sensor) * (rng.random() < 0.5), start + rng.choice([5, 24])
    about, frames = _filmed(rng, sensor, person, end + BACK_S, UPSETS.get(name), at)
    truth = _truth(f"{about} {name}".strip(), person, end + BACK_S)
    truth.pause = start, end
    truth.blind = (float(at), float(at + UPSETS[name].blind_s)) if name else (0, 0)
    return truth, frames


def _mimicked_pause(rng: Generator, sensor: str, number: int) -> Film:
    person, start, end = _pausing(rng)
    name = [*MIMICS, "palette"][number % (len(MIMICS) + 1)]
    if name in MIMICS:
        about, frames = _filmed(rng, sensor, person, end + BACK_S, MIMICS[name], 0)
    else:
        viewer = FalseColour(well_placed("thermal", rng), 14, Encoding(16))  # type: ignore[arg-type]
        about, frames = sensor, viewer.film(rng, [person], end + BACK_S)
    truth = _truth(f"{about} {name}", person, end + BACK_S)
    truth.pause = start, end
    return truth, frames


def _periodic(rng: Generator, sensor: str, number: int) -> Film:
    """Gaps just too short for the alarm, with as little as one breath between them."""
    rate, pauses, at = log_uniform(rng, 12, 45), [], 40.0
    while at < 140:
        pauses.append((at, at + rng.uniform(6, 11)))
        at = pauses[-1][1] + (rng.integers(1, 7) + 0.5) * 60 / rate
    person = act(rng, breathe(rng, 150, rate, 0.08, pauses))
    about, frames = _filmed(rng, sensor, person, 150, None, 0)
    return _truth(about, person, 150), frames


def _sleep(rng: Generator, sensor: str, number: int) -> Film:
    """With its sighs, gaps, twitches and turns, and leaving the bed."""

    def spans(count: int, shortest_s: float, longest_s: float) -> list[tuple[float, float]]:
        starts = rng.uniform(30, SLEEP_S, count)
        return [(at, at + rng.uniform(shortest_s, longest_s)) for at in starts]

    curve = people.sleep(rng, SLEEP_S, log_uniform(rng, 8, 45))
    moves = {"twitches": spans(4, 0.5, 2), "turns": spans(3, 2, 8), "absences": spans(1, 40, 200)}
    person = act(rng, curve, **moves)  # type: ignore[arg-type]
    about, frames = _filmed(rng, sensor, person, SLEEP_S, None, 0)
    return _truth(about, person, SLEEP_S), frames


def _unseen(rng: Generator, sensor: str, number: int) -> Film:
    """The breathing goes on through whatever happens."""
    upsets = UPSETS | VEILS
    person = act(rng, breathe(rng, 75, log_uniform(rng, 10, 50), log_uniform(rng, 0.03, 0.12)))
    name, at = [*upsets, "skipped_blocks"][number % (len(upsets) + 1)], rng.uniform(22, 40)
    about, frames = _filmed(rng, sensor, person, 75, upsets.get(name), at)
    if name not in upsets:
        before, after = tee(frames)
        starved = transcode(after, Encoding(int(rng.integers(28, 38)), 4), 8)
        frames = chain(takewhile(lambda f: f.t < at, before), (f for f in starved if f.t >= at))
    return _truth(f"{about} {name}", person, 75), frames


def _shallow(rng: Generator, sensor: str, number: int) -> Film:
    """After a sigh or none, the breaths are a third as deep for a while, or fade to that."""
    at, sighs = rng.uniform(35, 50), rng.random() < 0.5
    curve = breathe(rng, 120, log_uniform(rng, 14, 45), 0.1, sighs=[(at - 4, at - 3)] * sighs)
    falls_s, lasts_s, least = rng.choice([2, 25]), rng.uniform(15, 50), rng.uniform(0.2, 0.5)
    times = np.cumsum([at, falls_s, lasts_s, 4])
    depth = np.interp(curve.t, times, [1, least, least, 1])
    person = act(rng, replace(curve, volume=curve.volume * depth))
    about, frames = _filmed(rng, sensor, person, 120, None, 0)
    return _truth(about, person, 120), frames


def _mimic(rng: Generator, sensor: str, number: int) -> Film:
    name = list(MIMICS)[number % len(MIMICS)]
    about, frames = _filmed(rng, sensor, None, 80, MIMICS[name], 0)
    return _truth(f"{about} {name}", None, 80), frames


def _hard(rng: Generator, sensor: str, number: int) -> Film:
    """Any scene that the simulator can draw, however faint or troubled."""
    curve = breathe(rng, 60, log_uniform(rng, MIN_RATE, MAX_RATE), log_uniform(rng, 0.02, 0.1))
    person = act(rng, curve, sway=log_uniform(rng, 0.05, 1))
    return _truth(sensor, person, 60, 30), SENSORS[sensor](rng).film(rng, [person], 60)


def _empty(rng: Generator, sensor: str, number: int) -> Film:
    return _truth(sensor, None, 60), SENSORS[sensor](rng).film(rng, [], 60)


def of_episode(script: Script) -> Truth:
    """With several breathers no rate is judged, and the pause is the first of any of them."""
    bodies, seconds, about = script.bodies, script.seconds, " ".join(script.tags)
    truth = _truth(about, None, seconds)
    truth.age = script.age
    if not bodies:
        return truth
    there = np.array([body.there for body in bodies])
    since = np.max([body.since_breath for body in bodies] * there, axis=0)
    truth.there, truth.since_breath = [any(one) for one in there.T], since.tolist()
    truth.alone = len(bodies) == 1
    if truth.alone:
        unknown = np.convolve((since >= 10) | ~there[0], np.ones(20))[:seconds]
        truth.rate = (bodies[0].rate * (unknown == 0) * (np.arange(seconds) >= 19)).tolist()
    truth.pause = min(script.alarming(), default=None)
    if truth.pause:
        start, end = truth.pause
        spans = (span for span in script.blind + script.bustle if span[1] > start and span[0] < end)
        truth.blind = min(spans, default=truth.blind)
    return truth


def _drawn(rng: Generator, wanted: Wanted) -> Film:
    script, frames = episode(UNSEEN, int(rng.integers(2**62)), wanted=wanted)
    return of_episode(script), frames


def _episode(rng: Generator, sensor: str, number: int) -> Film:
    """Of the kinds that the tracker is trained on, at their hardest too."""
    return _drawn(rng, Wanted(sensor, fits=lambda script: not script.ventilated))


def _two(rng: Generator, sensor: str, number: int) -> Film:
    """Both lie in view from the start, and one of them stops after half a minute or more."""

    def fits(script: Script) -> bool:
        stay = len(script.bodies) == 2 and all(all(body.there) for body in script.bodies)
        pauses = [pause for body in script.bodies for pause in body.pauses if np.ptp(pause) > 12]
        return stay and len(pauses) == 1 and any(start > 30 for start, _ in script.alarming())

    return _drawn(rng, Wanted(sensor, plain=True, fits=fits, without=["covered"]))


class Kind(NamedTuple):
    film: Callable[[Generator, str, int], Film]
    quick: int  # how many scenes there are at each size
    full: int
    camera_only: bool = False


KINDS = {
    "pauses": Kind(_pause, 120, 1000),
    "sleep": Kind(_sleep, 8, 72),
    "periodic": Kind(_periodic, 12, 48),
    "unseen": Kind(_unseen, 27, 108, camera_only=True),
    "hard": Kind(_hard, 40, 120),
    "empty": Kind(_empty, 40, 120),
    "mimics": Kind(_mimic, 20, 60, camera_only=True),
    "mimicked pauses": Kind(_mimicked_pause, 18, 60, camera_only=True),
    "shallow": Kind(_shallow, 16, 80),
    "two breathers": Kind(_two, 24, 120),
    "episodes": Kind(_episode, 40, 200),
}
