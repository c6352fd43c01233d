"""The `breathcam-bench` command."""

import json
import math
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from breathcam import defaults
from breathcam.errors import InputError, require
from breathcam.text.command import Commands, file_ending_in


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam-bench", "Measure breathcam.")
    model: dict[str, Any] = {
        "metavar": "NAME_OR_FILE",
        "help": "default: the shipped fused student",
    }
    plot: dict[str, Any] = {"type": file_ending_in(".png"), "metavar": "FILE.png"}

    add = commands.add("latency", latency, "time each stage, beside the baselines").add_argument
    add("source", nargs="?", metavar="SOURCE", help="default: a simulated H.264 clip")
    add(
        "--size",
        type=_size,
        default=(640, 480),
        metavar="WxH",
        help="of that clip; default: 640x480",
    )
    add("--seconds", type=_within(15, 86400), default=75, metavar="N", help="default: 75")
    add("--model", **model)
    add("--teacher", metavar="FILE", help="a teacher.onnx to time as well")
    add(
        "--lepton",
        type=_within(0, 86400),
        default=0,
        metavar="S",
        help="also run a simulated Lepton live for S s",
    )
    add("--cameras", type=_within(1, 64), default=1, metavar="N", help="also run N at once")
    add("--json", type=file_ending_in(".json"), metavar="FILE.json", help="write the figures")
    add("--plot", **plot, help="draw the stages")
    add("--compare", type=Path, nargs=2, metavar="FILE.json", help="compare two earlier runs")

    add = commands.add("accuracy", accuracy, "models and baselines on recordings").add_argument
    add("paths", type=Path, nargs="*", metavar="PATH", help="recordings, or folders of them")
    add(
        "--model",
        action="append",
        metavar="NAME_OR_FILE",
        help="or farneback or nostril; repeatable; default: all",
    )
    add("--labels", type=Path, metavar="FILE", help="a table of recording or subject, and labels")
    add("--by", action="append", default=[], metavar="LABEL", help="split by it; repeatable")
    add("--plot", **plot, help="draw Bland-Altman plots")
    add("--age", default=defaults.AGE, help="adult (default), child or infant")
    add("--zone", metavar="[NAME=]X,Y,W,H", help="the part of the picture to watch, in fractions")
    add("--json", nargs="?", const="-", metavar="FILE.json", help="the figures, printed or written")

    add = commands.add("simulated", simulated, "accuracy on whole rendered scenes").add_argument
    add("table", choices=("rates", "fusion", "pauses", "sleep", "patterns"))
    add("--model", **model)
    add("--seed", type=_within(0, 2**31), default=0, metavar="N", help="default: 0")
    add("--scenes", type=_within(1, 10_000), metavar="N", help="for each sensor")

    add = commands.add("judge", judge, "a candidate model beside the shipped one").add_argument
    add(
        "candidate", nargs="?", default="fused", metavar="NAME_OR_FILE", help="default: the shipped"
    )
    add("paths", type=Path, nargs="*", metavar="PATH", help="recordings, or folders of them")
    add("--seed", type=_within(0, 2**31), default=0, metavar="N", help="default: 0")
    add("--scenes", type=_within(1, 10_000), metavar="N", help="of each kind, in place of a size")
    add("--size", choices=("quick", "full"), default="quick", help="default: quick")
    add("--report", action="store_true", help="use the scenes that nothing is tuned on")
    add(
        "--cache",
        type=Path,
        metavar="DIR",
        help="for the traces; default: ~/.cache/breathcam/judge",
    )
    add("--json", action="store_true", help="print the figures as JSON")

    add = commands.add("soak", soak, "days of faults in minutes, then a fleet").add_argument
    add("--hours", type=_within(0, 8760, float), default=24, metavar="N", help="default: 24")
    add("--cameras", type=_within(1, 64), default=1, metavar="N", help="of that unit; default: 1")
    add(
        "--units",
        type=_within(0, 1000),
        default=200,
        metavar="N",
        help="of the fleet; default: 200",
    )
    add("--fleet-seconds", type=_within(20, 86400), default=60, metavar="N", help="default: 60")
    return commands.run(argv)


def _within(low: int, high: int, kind: type = int) -> Callable[[str], float]:
    def check(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise ArgumentTypeError(f"give a{' whole' * (kind is int)} number from {low} to {high}")
        return value

    return check


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{2,4})x(\d{2,4})", text.lower())
    if not match or any(int(side) % 2 or not 64 <= int(side) <= 4096 for side in match.groups()):
        raise ArgumentTypeError("give even sides from 64 to 4096, as in 1920x1080")
    return int(match[1]), int(match[2])


def _check_outputs(arguments: Namespace) -> None:
    from breathcam.outputs.output import check_writable

    for path in filter(None, (arguments.plot, vars(arguments).get("json"))):
        if path != "-":
            check_writable(Path(path))
    if arguments.plot:
        require("matplotlib", "pip install matplotlib")


def latency(arguments: Namespace) -> None:
    from breathcam_benchmarks.latency import timings

    if arguments.compare:
        print(timings.compare(*map(timings.load, arguments.compare)))
        return
    from breathcam_benchmarks.latency.measure import latency

    _check_outputs(arguments)
    given = arguments.source, arguments.size, arguments.seconds, arguments.model
    found = latency(*given, arguments.teacher, arguments.lepton, arguments.cameras)
    print(found)
    if arguments.json:
        timings.save(arguments.json, found)
    if arguments.plot:
        timings.plot(arguments.plot, found)


def accuracy(arguments: Namespace) -> None:
    from breathcam.inference.model import shipped
    from breathcam.monitor.settings import Settings
    from breathcam.text.files import write_bytes
    from breathcam_benchmarks.accuracy import recordings
    from breathcam_benchmarks.accuracy.baselines import BASELINES
    from breathcam_benchmarks.accuracy.labels import Labels, read_labels
    from breathcam_calibration.datasets import find_cases

    if arguments.json not in (None, "-") and not arguments.json.lower().endswith(".json"):
        arguments.paths, arguments.json = [Path(arguments.json), *arguments.paths], "-"
    if not arguments.paths:
        raise InputError("give recordings, or folders of them")
    _check_outputs(arguments)
    names = [recordings.CONSTANT, *(arguments.model or [*BASELINES, *shipped()])]
    zones = {"main": arguments.zone.rpartition("=")[2]} if arguments.zone else None
    settings = Settings(age=arguments.age.lower(), zones=zones)
    methods = [recordings.Method(name, settings) for name in dict.fromkeys(names)]
    labels = read_labels(arguments.labels) if arguments.labels else Labels({})
    results = recordings.measure(find_cases(arguments.paths), methods, labels)
    rows = recordings.summarise(results, methods, arguments.by)
    print(json.dumps(rows, indent=1) if arguments.json == "-" else recordings.report(rows))
    if arguments.json not in (None, "-"):
        write_bytes(Path(arguments.json), json.dumps(rows, indent=1).encode())
    if arguments.plot:
        recordings.bland_altman(results, arguments.plot)


def simulated(arguments: Namespace) -> None:
    from breathcam_benchmarks.accuracy.simulated import Bench

    print(getattr(Bench(arguments.model, arguments.seed, arguments.scenes), arguments.table)())


def judge(arguments: Namespace) -> int:
    from breathcam_benchmarks.accuracy.judge import Plan, judge
    from breathcam_calibration.datasets import find_cases

    cases = find_cases(arguments.paths) if arguments.paths else []
    plan = Plan(arguments.size, arguments.report, arguments.seed, arguments.scenes, arguments.cache)
    verdict = judge(arguments.candidate, cases, plan)
    print(verdict.json() if arguments.json else verdict.text())
    return int(not verdict.sound)


def soak(arguments: Namespace) -> int:
    from breathcam_benchmarks.soak import trials

    if not (arguments.hours or arguments.units):
        raise InputError("with no hours and no units there is nothing to try")
    sound = True
    for job, *given in (
        (trials.days, arguments.hours, arguments.cameras),
        (trials.fleet, arguments.units, arguments.fleet_seconds),
    ):
        if given[0]:
            verdict = job(*given)
            print(verdict.text, end="\n\n", flush=True)
            sound &= verdict.sound
    print("passed" if sound else "FAILED")
    return int(not sound)


if __name__ == "__main__":
    raise SystemExit(main())
