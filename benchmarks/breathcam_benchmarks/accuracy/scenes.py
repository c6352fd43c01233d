"""Whole episodes through the whole monitor, with seeds that training never used."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from breathcam.api import Monitor
from breathcam.frame import Frame
from breathcam.reading import LONG_PAUSE_S, PATTERNS, Reading
from breathcam_export.data.simulation.sensors import SENSORS
from breathcam_export.episodes.generator import Wanted, episode
from breathcam_export.episodes.truth import Script
from breathcam_export.evaluation.catalogue import UNSEEN, of_episode


class Job(NamedTuple):
    sensor: str
    number: int
    seed: int = 0
    model: str | None = None

    def draw(self, purpose: int, wanted: Wanted) -> tuple[Script, Iterable[Frame]]:
        key = (self.number * 10 + purpose) * 10 + list(SENSORS).index(self.sensor)
        wanted = wanted._replace(sensor=wanted.sensor or self.sensor)
        return episode(UNSEEN + 1 + self.seed, key, wanted=wanted)

    def watch(self, script: Script, frames: Iterable[Frame]) -> list[Reading]:
        with Monitor(
            model=self.model, backend="onnxruntime", age=script.age, ventilated=script.ventilated
        ) as monitor:
            readings = [reading for frame in frames for reading in monitor.push(frame)]
        return readings[: script.seconds]


class Rates(NamedTuple):
    errors: list[float]
    inside: list[bool]
    widths: list[float]
    seconds: int


def compare_rates(readings: Sequence[Reading], script: Script) -> Rates:
    judged = [(r, true) for r, true in zip(readings, of_episode(script).rate) if true]
    found = [(r.rr, r.rr_low, r.rr_high, true) for r, true in judged if r.rr]
    rr, low, high, truth = np.array(found, float).reshape(-1, 4).T
    inside = (low <= truth) & (truth <= high)
    return Rates(np.abs(rr - truth).tolist(), inside.tolist(), (high - low).tolist(), len(judged))


def _alone(longest_s: float) -> Callable[[Script], bool]:
    """One breather, with no pause that is longer."""
    return lambda script: len(script.bodies) == 1 and max(script.bodies[0].since_breath) < longest_s


def occupied(job: Job) -> Rates:
    """Any scene that the generator can draw, however faint or troubled."""
    script, frames = job.draw(0, Wanted(seconds=70, fits=_alone(LONG_PAUSE_S)))
    return compare_rates(job.watch(script, frames), script)


def empty(job: Job) -> list[str]:
    film = job.draw(1, Wanted(seconds=70, fits=lambda script: not script.bodies))
    return [reading.status for reading in job.watch(*film)]


def fusion(job: Job) -> dict[str, Rates]:
    """The light goes out for a while, or the thermal sensor dies."""
    script, frames = job.draw(2, Wanted("fused", 180, fits=_alone(LONG_PAUSE_S)))
    both = list(frames)
    films = {name: [one for one in both if one.sensor == name] for name in ("rgb", "thermal")}
    films["fused"] = both
    return {name: compare_rates(job.watch(script, film), script) for name, film in films.items()}


class Pause(NamedTuple):
    delay_s: float  # from the end of the last breath to no_breathing; inf if it never came
    lapses: int  # seconds after that, and still in the pause, with another status


def pause(job: Job) -> Pause:
    def fits(script: Script) -> bool:
        simple = len(script.bodies) == 1 and set(script.tags) <= {job.sensor, "pause"}
        return simple and any(start > 30 for start, _ in script.alarming())

    script, frames = job.draw(3, Wanted(plain=True, fits=fits))
    start, end = max(script.alarming())
    readings = [reading for reading in job.watch(script, frames) if start < reading.t < end]
    alarms = [reading.t for reading in readings if reading.status == "no_breathing"]
    if not alarms:
        return Pause(np.inf, 0)
    return Pause(alarms[0] - start, sum(r.t >= alarms[0] for r in readings) - len(alarms))


def sleep(job: Job) -> list[str]:
    """With sighs, gaps, twitches and turns, and leaving the bed."""
    wanted = Wanted(seconds=290, plain=True, fits=_alone(LONG_PAUSE_S + 2), without=["covered"])
    return [reading.status for reading in job.watch(*job.draw(4, wanted))]


def pattern(job: Job) -> tuple[str, list[str | None]]:
    name = PATTERNS[job.number % len(PATTERNS)]

    def fits(script: Script) -> bool:
        return name in script.tags and len(script.bodies) == 1 and all(script.bodies[0].there)

    wanted = Wanted(seconds=150, plain=True, fits=fits, without=["covered"])
    return name, [reading.pattern for reading in job.watch(*job.draw(5, wanted)) if reading.t >= 80]
