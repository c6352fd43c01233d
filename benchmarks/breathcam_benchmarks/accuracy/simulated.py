"""The tables of `breathcam-bench simulated`."""

import multiprocessing
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

import numpy as np

from breathcam.errors import InputError
from breathcam.features.front_ends import load_front_end
from breathcam.inference.model import load_model
from breathcam.reading import PATTERNS
from breathcam.text.progress import track
from breathcam.text.tables import table
from breathcam_benchmarks.accuracy import scenes
from breathcam_benchmarks.accuracy.figures import IN_TIME_S
from breathcam_benchmarks.accuracy.scenes import Job, Rates
from breathcam_export.data.simulation.sensors import SENSORS

T = TypeVar("T")

RATE_COLUMNS = ["MAE", "RMSE", "coverage", "over 3 off", "inside interval", "median width"]


@dataclass(frozen=True)
class Bench:
    model: str | None
    seed: int
    scenes: int | None  # for each sensor

    def run(
        self, scene: Callable[[Job], T], usual: int, wanted: Sequence[str] = tuple(SENSORS)
    ) -> dict[str, list[T]]:
        read = load_front_end(load_model(self.model).card.front_end).sensors
        sensors = [sensor for sensor in wanted if sensor in read]
        if not sensors or (scene is scenes.fusion and "thermal" not in read):
            raise InputError("this model does not read the sensors of these scenes")
        count = self.scenes or usual
        jobs = [Job(sensor, n, self.seed, self.model) for sensor in sensors for n in range(count)]
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            results = list(track(pool.map(scene, jobs), scene.__name__, len(jobs)))
        return {sensor: results[i * count : (i + 1) * count] for i, sensor in enumerate(sensors)}

    def rates(self) -> str:
        occupied, empty = self.run(scenes.occupied, 20), self.run(scenes.empty, 20)
        rows = []
        for sensor in occupied:
            statuses = Counter(status for scene in empty[sensor] for status in scene)
            false = f"{statuses['ok']} of {statuses.total()} s"
            rows.append([sensor, *_rate_cells(occupied[sensor]), false])
        return table(["sensor", *RATE_COLUMNS, "ok when empty"], rows)

    def fusion(self) -> str:
        results = self.run(scenes.fusion, 12, ["rgb"])["rgb"]
        rows = [[name, *_rate_cells([result[name] for result in results])] for name in results[0]]
        return table(["sensors", *RATE_COLUMNS], rows)

    def pauses(self) -> str:
        rows = []
        for sensor, pauses in self.run(scenes.pause, 68).items():
            delays = np.array([pause.delay_s for pause in pauses])
            timely, lapses = (
                np.sum(delays <= IN_TIME_S),
                sum(p.lapses for p in pauses),
            )
            rows.append(
                [
                    sensor,
                    len(delays),
                    timely,
                    *np.sort(delays)[[0, len(delays) // 2, -1]].round(1),
                    lapses,
                ]
            )
        delay = ["soonest, s", "median, s", "latest, s"]
        return table(["sensor", "pauses", "in time", *delay, "seconds lapsed"], rows)

    def sleep(self) -> str:
        rows = []
        for sensor, nights in self.run(scenes.sleep, 100).items():
            spells = Counter(status for night in nights for status, _ in groupby(night))
            seconds = Counter(status for night in nights for status in night)
            hours, ok = seconds.total() / 3600, seconds["ok"] / seconds.total()
            rows.append([sensor, f"{hours:.2f}", spells["no_breathing"], f"{ok:.0%}"])
        return table(["sensor", "hours", "false no_breathing", "ok"], rows)

    def patterns(self) -> str:
        results = [result for some in self.run(scenes.pattern, 18).values() for result in some]
        counts = Counter((truth, guess) for truth, guesses in results for guess in guesses)
        matrix = np.array(
            [[counts[truth, guess] for guess in (*PATTERNS, None)] for truth in PATTERNS]
        )
        f1 = np.mean(2 * np.diag(matrix) / np.maximum(1, matrix.sum(1) + matrix[:, :-1].sum(0)))
        rows = [[name, *row] for name, row in zip(PATTERNS, matrix)]
        return (
            f"{table(['truth', *PATTERNS, 'null'], rows)}\n\nmacro-F1 {f1:.3f}, with null as a miss"
        )


def _rate_cells(results: Sequence[Rates]) -> list[str]:
    errors, inside, widths = (np.concatenate([result[i] for result in results]) for i in range(3))
    coverage = f"{len(errors) / sum(result.seconds for result in results):.0%}"
    if not len(errors):
        return ["-", "-", coverage, "-", "-", "-"]
    gross, width = np.mean(errors > 3), np.median(widths)
    return [
        f"{errors.mean():.2f}",
        f"{np.sqrt(np.mean(errors**2)):.2f}",
        coverage,
        f"{gross:.1%}",
        f"{inside.mean():.0%}",
        f"{width:.1f}",
    ]
