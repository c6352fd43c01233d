"""`breathcam-bench judge`: a candidate beside the shipped model, through the whole monitor."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from breathcam.features.front_ends import load_front_end
from breathcam.frame import Array
from breathcam.inference.model import DEFAULT, load_model, shipped
from breathcam.text.tables import table
from breathcam_benchmarks import accuracy, scenes
from breathcam_benchmarks.labels import Labels
from breathcam_benchmarks.simulated import Bench
from breathcam_benchmarks.soak import Verdict
from breathcam_calibration.datasets import Case

SCENES = 20  # of each kind for each sensor: as many as cover the rates from 5 to 80
# How much worse a candidate may be, so that chance alone seldom refuses one.
SLACK = {
    "MAE": 0.15,
    "no rate, %": 5,
    "over 3 off, %": 1,
    "rates for nobody, %": 0.5,
    "pauses missed, %": 2,
}


class Figure(NamedTuple):
    """Less is better."""

    data: str
    name: str
    value: float


def judge(candidate: str, cases: Sequence[Case], seed: int, count: int | None) -> Verdict:
    known = _like(candidate)
    ours, theirs = (list(_figures(model, cases, seed, count)) for model in (candidate, known))
    rows, sound = [], True
    for new, old in zip(ours, theirs):
        worse = bool(new.value > old.value + SLACK[new.name])
        rows.append([new.data, new.name, f"{old.value:.2f}", f"{new.value:.2f}", "WORSE" * worse])
        sound &= not worse
    text = table(["data", "figure", known, "candidate", "verdict"], rows)
    return Verdict(f"{text}\n\n{'no worse' if sound else 'WORSE'} than the shipped {known}", sound)


def _like(candidate: str) -> str:
    """The shipped model that it would replace."""

    def kind(model: str) -> str:
        return load_model(model).card.front_end.partition("/")[0]

    return next(name for name in (DEFAULT, *shipped()) if kind(name) == kind(candidate))


def _figures(model: str, cases: Sequence[Case], seed: int, count: int | None) -> Iterator[Figure]:
    front_end = load_front_end(load_model(model).card.front_end)
    if not cases or scenes.SENSORS.keys() & set(front_end.sensors):
        yield from _simulated(Bench(model, seed, count), front_end.sees_pauses)
    if cases:
        results = accuracy.measure(cases, [accuracy.Method(model)], Labels({}))
        truth, rate = accuracy.joined(results)
        yield from _rates("recordings", np.abs(rate - truth)[np.isfinite(rate)], len(truth))


def _simulated(bench: Bench, sees_pauses: bool) -> Iterator[Figure]:
    for sensor, found in bench.run(scenes.occupied, SCENES).items():
        errors = np.concatenate([one.errors for one in found])
        yield from _rates(f"simulated {sensor}", errors, sum(one.seconds for one in found))
    empty = [scene for some in bench.run(scenes.empty, SCENES).values() for scene in some]
    yield Figure("simulated", "rates for nobody, %", 100 * np.mean(np.concatenate(empty) == "ok"))
    if sees_pauses:
        pauses = [pause for some in bench.run(scenes.pause, SCENES).values() for pause in some]
        missed = np.mean([pause.delay_s > scenes.IN_TIME_S for pause in pauses])
        yield Figure("simulated", "pauses missed, %", 100 * float(missed))


def _rates(data: str, errors: Array, seconds: int) -> Iterator[Figure]:
    yield Figure(data, "MAE", errors.sum() / max(1, len(errors)))
    yield Figure(data, "no rate, %", 100 * (1 - len(errors) / seconds))
    yield Figure(data, "over 3 off, %", 100 * np.sum(errors > 3) / max(1, len(errors)))
