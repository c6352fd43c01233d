"""A candidate beside the shipped model."""

import json
import multiprocessing
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from breathcam.api import Monitor, readings
from breathcam.errors import InputError
from breathcam.features.front_ends import load_front_end
from breathcam.inference.model import DEFAULT, load_model, shipped
from breathcam.monitor import tracker
from breathcam.text.progress import track
from breathcam.text.tables import table
from breathcam_benchmarks.accuracy import recordings
from breathcam_benchmarks.accuracy.figures import (
    BY_MARGIN,
    FIGURES,
    Counts,
    Figure,
    count,
    count_rates,
    figure,
)
from breathcam_benchmarks.accuracy.labels import Labels
from breathcam_calibration.datasets import Case
from breathcam_export.evaluation import cache as traces
from breathcam_export.evaluation.catalogue import KINDS, Scene

RATES = ("MAE", "no rate, %", "grossly wrong, %")
PAUSES = tuple(FIGURES)[4:10]
TWICE = "counted twice, %"
SHOWN = {
    "pauses": (
        *RATES,
        "first rate, s",
        *PAUSES,
        "false alarms an hour",
        TWICE,
        *BY_MARGIN.values(),
    ),
    "sleep": (
        *RATES,
        "false alarms an hour",
        "no_rate in bed an hour",
        "rates for nobody, %",
        TWICE,
    ),
    "periodic": (*RATES, "false alarms an hour"),
    "unseen": (*RATES, "false alarms an hour"),
    "shallow": (*RATES, "false alarms an hour"),
    "hard": (*RATES, "first rate, s"),
    "empty": ("rates for nobody, %",),
    "mimics": ("rates for nobody, %", "false alarms an hour"),
    "mimicked pauses": ("grossly wrong, %", *PAUSES[:2], PAUSES[-1]),
    "two breathers": (*PAUSES, "false alarms an hour"),
    "episodes": (*RATES, *PAUSES[:2], "false alarms an hour", "rates for nobody, %", TWICE),
    "recordings": RATES,
}


@dataclass(frozen=True)
class Plan:
    size: str = "quick"
    reporting: bool = False
    seed: int = 0
    scenes: int | None = None  # of each kind, in place of the size's
    cache: Path | None = None

    def all_scenes(self) -> list[Scene]:
        return [
            Scene(name, number, self.seed, self.reporting)
            for name, kind in KINDS.items()
            for number in range(self.scenes or getattr(kind, self.size))
        ]


class Row(NamedTuple):
    data: str
    figure: str
    shipped: Figure
    candidate: Figure

    @property
    def worse(self) -> bool:
        """A figure that only the candidate lacks shows in its coverage, or its pauses missed."""
        old, new = self.shipped.value, self.candidate.value
        return old is not None and new is not None and new > old + FIGURES[self.figure].slack


class Verdict(NamedTuple):
    shipped: str
    alone: bool  # the candidate is the shipped model
    rows: list[Row]

    @property
    def sound(self) -> bool:
        return not any(row.worse for row in self.rows)

    def text(self) -> str:
        if self.alone:
            rows = [[row.data, row.figure, *_cells(row.shipped)] for row in self.rows]
            return table(["data", "figure", self.shipped, "95 % interval", "count"], rows)
        rows = [
            [
                row.data,
                row.figure,
                _cells(row.shipped)[0],
                *_cells(row.candidate),
                "WORSE" * row.worse,
            ]
            for row in self.rows
        ]
        header = ["data", "figure", self.shipped, "candidate", "95 % interval", "count", "verdict"]
        last = f"{'no worse' if self.sound else 'WORSE'} than the shipped {self.shipped}"
        return f"{table(header, rows)}\n\n{last}"

    def json(self) -> str:
        rows = [
            {"data": row.data, "figure": row.figure, "worse": row.worse}
            | {"shipped": row.shipped._asdict(), "candidate": row.candidate._asdict()}
            for row in self.rows
        ]
        return json.dumps({"sound": self.sound, "shipped": self.shipped, "rows": rows}, indent=1)


def judge(candidate: str, cases: Sequence[Case], plan: Plan) -> Verdict:
    """The candidate is a model or a tracker, and runs with the shipped one of the other kind."""
    card, sha256 = (model := load_model(candidate)).card, model.sha256
    if card.front_end == tracker.FRONT_END:
        known, alone = "tracker", sha256 == tracker.load_tracker().sha256
        method, usual = recordings.Method(DEFAULT, tracker=candidate), recordings.Method(DEFAULT)
    else:
        known = _like(candidate)
        alone = sha256 == load_model(known).sha256
        method, usual = recordings.Method(candidate), recordings.Method(known)
    ours = _measure(method, cases, plan)
    theirs = ours if alone else _measure(usual, cases, plan)
    rows = [
        Row(data, name, figure(name, theirs[data]), figure(name, ours[data]))
        for data in SHOWN
        if data in ours
        for name in SHOWN[data]
    ]
    return Verdict(known, alone, rows)


def _cells(found: Figure) -> list[str]:
    if found.value is None:
        return ["-", "-", "of none"]
    interval = f"{found.low:.2f} to {found.high:.2f}"
    return [f"{found.value:.2f}", interval, f"{found.some:,.0f} of {found.of:,.0f}"]


def _like(candidate: str) -> str:
    """The shipped model that it would replace."""

    def kind(model: str) -> str:
        return load_model(model).card.front_end.partition("/")[0]

    return next(name for name in (DEFAULT, *shipped()) if kind(name) == kind(candidate))


def _measure(
    method: recordings.Method, cases: Sequence[Case], plan: Plan
) -> dict[str, list[Counts]]:
    name = load_model(method.name).card.front_end
    front, found = load_front_end(name), defaultdict[str, list[Counts]](list)
    scenes = [scene for scene in plan.all_scenes() if scene.sensor in front.sensors]
    if not (scenes or cases):
        raise InputError("no simulated scene has this model's sensor; give recordings")
    folder = (
        traces.prepare(plan.cache or traces.default_folder(), name) if front.traceable else None
    )
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        counted = pool.map(partial(_watch, method, folder), scenes)
        for scene, counts in zip(scenes, track(counted, "scenes", len(scenes))):
            found[scene.kind].append(counts)
    if cases:
        results = recordings.measure(cases, [method], Labels({}))
        found["recordings"] = [count_rates(result.truth, result.rate) for result in results]
    return found


def _watch(method: recordings.Method, folder: Path | None, scene: Scene) -> Counts:
    """The papers' models have no traces, so their scenes are rendered each time."""
    options: dict[str, Any] = {
        "model": method.name,
        "tracker": method.tracker,
        "backend": "onnxruntime",
    }
    if folder:
        truth, path = traces.trace_of(scene, folder, load_model(method.name).card.front_end)
        return count(truth, list(readings(path, **options)))
    truth, frames = scene.film()
    with Monitor(age=truth.age, **options) as monitor:
        return count(truth, [reading for frame in frames for reading in monitor.push(frame)])
