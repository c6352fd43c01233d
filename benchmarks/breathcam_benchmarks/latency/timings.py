"""The results of `breathcam-bench latency`, as JSON, tables and a plot."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from breathcam.errors import InputError
from breathcam.text.files import read_text, replacing, write_bytes
from breathcam.text.tables import printable, table

FORMAT = 2  # in 2, a percentile may be withheld
TO_MQTT = "frame to MQTT"


class Statistics(msgspec.Struct, kw_only=True):
    min: float
    median: float
    p90: float | None = None  # None with too few samples
    p99: float | None = None
    max: float
    samples: int | None = None

    def cells(self) -> list[str]:
        *times, samples = msgspec.structs.astuple(self)
        return [*("too few" if ms is None else f"{ms:.3f}" for ms in times), str(samples or "-")]

    def __str__(self) -> str:
        high = {"p99": self.p99, "p90": self.p90}
        named = [f", {name} {ms:.1f} ms" for name, ms in high.items() if ms is not None]
        return f"median {self.median:.1f} ms{''.join(named[:1])}, of {self.samples} samples"


class Run(msgspec.Struct):
    stages_ms: dict[str, Statistics]
    pass_ms: float  # back to back; once a second, the caches are cold
    cpu_share: float  # of one core, were the frames to come in real time
    peak_mb: float
    startup_s: float
    reopenings: int = 0  # of a live stream


class Process(msgspec.Struct):
    cpu_s: float
    seconds: float
    peak_mb: float
    wall_s: float | None = None
    pss_mb: float | None = None  # with its workers


class Timings(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    board: dict[str, Any]
    source: str
    picture: str = ""  # its kind, size, codec and rate
    model: str
    runs: dict[str, Run] = {}
    processes: dict[str, Process] = {}

    def __str__(self) -> str:
        board = ", ".join(f"{key} {value}" for key, value in self.board.items() if value)
        stages = [
            [label if not number else "", stage, *times.cells()]
            for label, run in self.runs.items()
            for number, (stage, times) in enumerate(run.stages_ms.items())
        ]
        runs = [
            [
                label,
                f"{run.pass_ms:.3f}",
                f"{run.cpu_share:.2%}",
                f"{run.peak_mb:.0f}",
                f"{run.startup_s:.2f}",
            ]
            for label, run in self.runs.items()
        ]
        processes = [
            [label, f"{one.cpu_s:.2f}", f"{one.cpu_s / one.seconds:.2%}", f"{one.peak_mb:.0f}"]
            for label, one in self.processes.items()
        ]
        parts = [
            "\n".join([*self._headline(), f"{self.model} on {self.source}", board]),
            table(["run", "stage, ms", *Statistics.__struct_fields__], stages),
            table(["run", "pass back to back, ms", "of a core", "peak MB", "start-up, s"], runs),
            table(["whole process", "CPU, s", "of a core", "peak MB"], processes),
            "\n".join(self._ratios()),
            f"For a bug report:\n{self.summary()}",
        ]
        return "\n\n".join(parts).strip()

    def summary(self) -> str:
        """One line. It names no source, whose address is the user's own."""
        keys = (
            "board",
            "machine",
            "power_mode",
            "temperature_after_c",
            "python",
            "onnxruntime",
            "kernel",
        )
        parts = [f"breathcam {self.board.get('breathcam')}, {self.model}, {self.picture}"]
        parts += [", ".join(f"{key} {self.board[key]}" for key in keys if self.board.get(key))]
        parts += self._headline()
        parts += [f"{label}: {run.pass_ms:.2f} ms" for label, run in self.runs.items()]
        parts += [
            f"{label}: {one.cpu_s / one.seconds:.1%} of a core, {one.peak_mb:.0f} MB"
            for label, one in self.processes.items()
        ]
        return printable("; ".join(parts))

    def _headline(self) -> Iterator[str]:
        for run in list(self.runs.values())[:1]:
            if TO_MQTT in run.stages_ms:
                yield f"{TO_MQTT}: {run.stages_ms[TO_MQTT]}"
        if count := sum(run.reopenings for run in self.runs.values()):
            yield f"the stream was reopened {count} times, so these figures are not to be trusted"

    def _ratios(self) -> Iterator[str]:
        for name, many in self.processes.items():
            if name.endswith(" cameras"):
                one = self.processes["breathcam run"]
                clock = (many.wall_s or 1) / (one.wall_s or 1)
                memory = (many.pss_mb or many.peak_mb) / (one.pss_mb or one.peak_mb)
                yield (
                    f"{name} take {many.cpu_s / one.cpu_s:.2f} times the CPU of one, "
                    f"{clock:.2f} times as long, and {memory:.2f} times its memory"
                )
        for name in ("decoding alone", "Farneback"):
            if name in self.processes:
                ratio = self.processes["breathcam run"].cpu_s / self.processes[name].cpu_s
                yield f"breathcam run takes {ratio:.3f} times the CPU of {name}"
        (first, own), *others = self.runs.items()
        for label, run in others:
            cold = run.stages_ms["forward pass"].median / own.stages_ms["forward pass"].median
            yield (
                f"the forward pass of {label} takes {run.pass_ms / own.pass_ms:.2f} times that of "
                f"{first} ({cold:.2f} between frames)"
            )

    def figures(self) -> dict[tuple[str, str], float]:
        """What two boards are compared by."""
        found = {}
        for label, run in self.runs.items():
            for stage, times in run.stages_ms.items():
                found[label, f"{stage}, median ms"] = times.median
            found[label, "pass back to back, ms"] = run.pass_ms
            found[label, "start-up, s"] = run.startup_s
        for label, process in self.processes.items():
            found[label, "% of a core"] = 100 * process.cpu_s / (process.seconds or 1)
            found[label, "peak MB"] = process.peak_mb
        return found


def save(path: Path, timings: Timings) -> None:
    write_bytes(path, msgspec.json.format(msgspec.json.encode(timings), indent=1) + b"\n")


def load(path: Path) -> Timings:
    text = read_text(path, 2**20)
    try:
        if msgspec.json.decode(text)["format"] > FORMAT:
            raise InputError(f"{path} has a newer format; upgrade breathcam")
        return msgspec.json.decode(text, type=Timings)
    except (msgspec.DecodeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not from breathcam-bench latency --json: {error}") from error


def compare(first: Timings, second: Timings) -> str:
    a, b = first.figures(), second.figures()
    rows = []
    for key in a | b:
        ratio = f"{b[key] / a[key]:.2f}" if a.get(key) and key in b else "-"
        rows.append([*key, *(f"{one[key]:.3f}" if key in one else "-" for one in (a, b)), ratio])
    heads = [
        f"{name}: {one.model} on {one.source}, {one.board.get('board')}"
        for name, one in zip("AB", (first, second))
    ]
    return "\n".join([*heads, "", table(["run", "figure", "A", "B", "B / A"], rows)])


def plot(path: Path, timings: Timings) -> None:
    """A dot at each median, on a line from the minimum to p99, or else the maximum."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    stages = list(next(iter(timings.runs.values())).stages_ms)
    for number, (label, run) in enumerate(timings.runs.items()):
        times = [run.stages_ms[stage] for stage in stages]
        rows = [row + 0.7 * ((number + 0.5) / len(timings.runs) - 0.5) for row in range(len(times))]
        reach = [[t.median - t.min for t in times], [(t.p99 or t.max) - t.median for t in times]]
        axes.errorbar([t.median for t in times], rows, xerr=reach, fmt="o", ms=4, label=label)
    axes.set_yticks(range(len(stages)), stages)
    axes.set(xscale="log", xlabel="ms: minimum, median, and p99 or the maximum")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    axes.set_title(f"{timings.source}; {timings.board['board']}", parse_math=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
