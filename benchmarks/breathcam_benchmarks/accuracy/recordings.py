"""`breathcam-bench accuracy`: models and baselines on the same recordings."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from breathcam.api import watch
from breathcam.errors import InputError
from breathcam.features.front_ends import load_front_end
from breathcam.features.windows import crop
from breathcam.frame import Array, Frame
from breathcam.inference.model import load_model
from breathcam.monitor.settings import Settings
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.text.files import replacing
from breathcam.text.progress import track
from breathcam.text.tables import table
from breathcam.text.urls import suggest
from breathcam_benchmarks.accuracy.baselines import BASELINES
from breathcam_benchmarks.accuracy.labels import Labels, plain
from breathcam_calibration.datasets import Case

CONSTANT = "constant"
COLUMNS = ("MAE", "RMSE", "MAPE", "Pearson", "CCC", "coverage")
FIRST_S = 20  # every method has had time to answer


class Result(NamedTuple):
    """Of one method on one recording."""

    method: str
    labels: dict[str, str]
    truth: Array  # at each judged second
    rate: Array  # NaN where there was no answer
    cpu_s: float
    seconds: float
    reasons: Counter[str]  # why judged seconds had no rate


class Method:
    def __init__(
        self, name: str, settings: Settings | None = None, tracker: str | None = None
    ) -> None:
        self.name, self._settings, self.tracker = name, settings or Settings(), tracker
        self._model = None if name in (CONSTANT, *BASELINES) else load_model(name)
        self.kb = len(self._model.data) / 1e3 if self._model else 0

    def reads(self, sensors: set[str]) -> bool:
        if self._model:
            return not sensors.isdisjoint(load_front_end(self._model.card.front_end).sensors)
        return self.name == CONSTANT or BASELINES[self.name][0] in sensors

    def rates(self, source: Source) -> tuple[dict[int, float], dict[int, str]]:
        """By second, and the reasons for those that have none."""
        if self._model:
            own = {
                "age": self._settings.age,
                "zones": self._settings.zones,
                "tracker": self.tracker,
            }
            found = list(watch(Feed([source]), model=self._model, backend="onnxruntime", **own))
            rates = {round(reading.t): reading.rr for reading in found if reading.rr}
            return rates, {round(reading.t): reading.reason for reading in found if reading.reason}
        if self.name == CONSTANT:
            return {}, {}
        sensor, baseline = BASELINES[self.name]
        (box,) = self._settings.boxes().values()
        frames = (frame for frame in _frames(source) if frame.sensor == sensor)
        return baseline(replace(frame, image=crop(frame.image, box)) for frame in frames), {}


def _frames(source: Source, seconds: float | None = None) -> Iterator[Frame]:
    with closing(Feed([source], seconds).events()) as events:
        yield from (event for event in events if isinstance(event, Frame))


def measure(cases: Sequence[Case], methods: Sequence[Method], labels: Labels) -> list[Result]:
    results = []
    for case in track(cases, "recordings", len(cases)):
        source, truth, own_labels = case.load()
        sensors = {frame.sensor for frame in _frames(source, 3)}
        named = {plain(key): value for key, value in own_labels.items()}
        named |= {"subject": case.subject, "recording": case.path.name}
        named |= labels.of(case.path, case.subject) | {"sensor": "+".join(sorted(sensors))}
        seconds = source.duration_s or 0
        true = {t: rate for t in range(FIRST_S, int(seconds)) if (rate := truth.rate(t))}
        for method in (method for method in methods if true and method.reads(sensors)):
            began = time.process_time()
            found, reasons = method.rates(source)
            cpu_s = time.process_time() - began
            rates = np.array([found.get(t, np.nan) for t in true])
            why = Counter(reasons[t] for t in true if t in reasons)
            results.append(
                Result(method.name, named, np.array([*true.values()]), rates, cpu_s, seconds, why)
            )
    if not results:
        raise InputError(f"no recording has a reference past {FIRST_S} s and a sensor to match")
    for sensor in {result.labels["sensor"] for result in results}:
        guesses = [r for r in results if r.method == CONSTANT and r.labels["sensor"] == sensor]
        for result in guesses:  # the best that any constant can do here
            result.rate[:] = np.median(np.concatenate([one.truth for one in guesses]))
    return results


def figures(truth: Array, rate: Array) -> dict[str, float]:
    answered = np.isfinite(rate)
    found = {"coverage": float(answered.mean())}
    if answered.any():
        truth, rate = truth[answered], rate[answered]
        error = rate - truth
        found["MAE"], found["RMSE"] = np.abs(error).mean(), np.sqrt((error**2).mean())
        found["MAPE"] = 100 * np.abs(error / truth).mean()
        if min(np.ptp(truth), np.ptp(rate)) > 0:
            covariance = ((truth - truth.mean()) * (rate - rate.mean())).mean()
            found["Pearson"] = covariance / (truth.std() * rate.std())
            found["CCC"] = 2 * covariance / (truth.var() + rate.var() + error.mean() ** 2)
    return found


def joined(results: Sequence[Result]) -> tuple[Array, Array]:
    return np.concatenate([r.truth for r in results]), np.concatenate([r.rate for r in results])


def summarise(
    results: Sequence[Result], methods: Sequence[Method], by: Sequence[str]
) -> list[dict[str, Any]]:
    """A row for each sensor and method, and under it one for each value of each label."""
    known = {key for result in results for key in result.labels}
    for key in {plain(key) for key in by} - known:
        raise InputError(f"no recording has the label {key!r}; {suggest(key, sorted(known))}")
    rows = []
    for sensor in sorted({result.labels["sensor"] for result in results}):
        for method in methods:
            own = [r for r in results if (r.method, r.labels["sensor"]) == (method.name, sensor)]
            groups = {"all": own} if own else {}
            for key in map(plain, by):
                for result in sorted(own, key=lambda r: r.labels.get(key, "")):
                    groups.setdefault(f"{key}: {result.labels.get(key) or 'none'}", []).append(
                        result
                    )
            for name, group in groups.items():
                found = figures(*joined(group))
                cpu = 100 * sum(r.cpu_s for r in group) / sum(r.seconds for r in group)
                reasons = sum((result.reasons for result in group), Counter[str]())
                rows.append(
                    {"sensor": sensor, "method": method.name, "group": name, "files": len(group)}
                    | {key: float(found[key]) if key in found else None for key in COLUMNS}
                    | {
                        "kB": method.kb,
                        "cpu_percent": cpu,
                        "no_rate_s": dict(reasons.most_common()),
                    }
                )
    return rows


def report(rows: Sequence[dict[str, Any]]) -> str:
    grouped = any(row["group"] != "all" for row in rows)
    names = ["sensor", "method", *["group"] * grouped, "files"]
    cells = [
        [
            *(row[name] for name in names),
            *("-" if row[key] is None else f"{row[key]:.2f}" for key in COLUMNS),
            f"{row['kB']:.0f}",
            f"{row['cpu_percent']:.1f}",
            ", ".join(f"{why} {seconds}" for why, seconds in row["no_rate_s"].items()),
        ]
        for row in rows
    ]
    return table([*names, *COLUMNS, "kB", "CPU %", "seconds with no rate"], cells)


def bland_altman(results: Sequence[Result], path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(r.method for r in results))
    figure = Figure(figsize=(9, 2.6 * -(-len(names) // 2)), layout="constrained")
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(-(-len(names) // 2), min(2, len(names)), number)
        truth, rate = joined([result for result in results if result.method == name])
        middle, error = np.stack([(truth + rate) / 2, rate - truth])[:, np.isfinite(rate)]
        axes.plot(middle, error, ".", color="#264653", alpha=0.3, markersize=3)
        title = f"{Path(name).name}: no rate"
        if len(error):
            bias, limit = error.mean(), 1.96 * error.std()
            for level, style in ((bias, "-"), (bias - limit, "--"), (bias + limit, "--")):
                axes.axhline(level, color="#d1342f", linestyle=style, linewidth=1)
            title = f"{Path(name).name}: {bias:+.2f} ± {limit:.2f}"
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="mean of both, breaths/min", ylabel="less the reference")
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
