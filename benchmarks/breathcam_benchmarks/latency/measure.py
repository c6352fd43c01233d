"""`breathcam-bench latency`: every way to run a model here, beside its baselines."""

import logging
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path

import msgspec

from breathcam.inference.model import Model, load_model
from breathcam.sensors import open_source
from breathcam_benchmarks import footage, mosquitto
from breathcam_benchmarks.latency import board
from breathcam_benchmarks.latency.lepton import SPARE_S
from breathcam_benchmarks.latency.timings import Process, Run, Timings
from breathcam_benchmarks.probes import WARM_UP_S, probe

log = logging.getLogger(__name__)

STAGES_S = 120
TURNS = 3


def latency(
    source: str | None,
    size: tuple[int, int],
    seconds: float,
    name: str | None,
    teacher: str | None,
    lepton_s: float,
    cameras: int,
) -> Timings:
    model = load_model(name)
    teachers = [load_model(teacher)] if teacher else []
    timings = Timings(board=board.describe(), source="", model=model.path.name)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        clip = source or str(footage.write_clip(folder / "clip.mp4", size, seconds))
        opened = open_source(clip)
        seconds = min(seconds, opened.duration_s or seconds)
        simulated = f"simulated {size[0]}x{size[1]} H.264 at {footage.FPS} fps"
        timings.source = f"{opened.name if source else simulated}, {seconds:.0f} s"
        port = None
        if mosquitto.find_program():
            port = stack.enter_context(closing(mosquitto.Mosquitto(folder))).start().port
        else:
            log.warning("frame to MQTT is left out; for it, run: sudo apt install mosquitto")

        ways = [*_ways(model, folder), *(("teacher", one, "onnxruntime", 1) for one in teachers)]
        named = {
            _label(kind, backend, threads): (one.path, backend, threads)
            for kind, one, backend, threads in ways
        }
        passes_ms = probe("latency.stages.in_turns", named)
        for label, way in named.items():
            log.info("timing %s", label)
            figures = probe("latency.stages.measure", clip, min(seconds, STAGES_S), *way, port)
            timings.picture = figures.pop("picture")
            timings.runs[label] = msgspec.convert(figures | {"pass_ms": passes_ms[label]}, Run)

        jobs: dict[str, tuple[object, ...]] = {
            "breathcam run": ("probes.whole", clip, name, seconds)
        }
        if opened.read_colour and not opened.device and not opened.recorded:
            jobs["decoding alone"] = "probes.decoding", clip, seconds
            jobs["Farneback"] = "probes.farneback", clip, seconds
        if cameras > 1:
            jobs[f"{cameras} cameras"] = "probes.whole", clip, name, seconds, cameras
        if lepton_s:
            path = footage.write_lepton(folder / "lepton.npz", WARM_UP_S + lepton_s + SPARE_S)
            jobs["live Lepton"] = (
                "latency.lepton.live",
                path,
                name,
                f"mqtt://127.0.0.1:{port}" if port else "-",
            )
        # The two short runs take turns, so that a change in the board's speed falls on both.
        again = ["breathcam run", "decoding alone"] * (TURNS - 1) * ("decoding alone" in jobs)
        results = defaultdict(list)
        for label in [*again, *jobs]:
            log.info("timing %s", label)
            job, *given = jobs[label]
            results[label].append({"seconds": seconds} | probe(str(job), *given))
        for label, runs in results.items():
            middle = sorted(runs, key=lambda run: run["cpu_s"])[len(runs) // 2]
            timings.processes[label] = msgspec.convert(middle, Process)
    timings.board["temperature_after_c"] = board.temperature_c()
    return timings


def _label(kind: str, backend: str, threads: int) -> str:
    return ", ".join([kind, backend, *[f"{threads} thread{'s' * (threads > 1)}"][:threads]])


def _ways(model: Model, folder: Path) -> Iterator[tuple[str, Model, str, int]]:
    """Each precision on each back end that is present. TensorRT has no thread count."""
    models = [model]
    if model.card.precision == "int8" and find_spec("onnx"):
        from breathcam_export.deploy.engine import convert

        models += [convert(model, name, folder / f"{name}.onnx") for name in ("fp32", "fp16")]
    elif model.card.precision == "int8":
        log.warning("FP32 and FP16 are left out; for them, run: pip install onnx")
    cores = len(os.sched_getaffinity(0))
    for one in models:
        precision = one.card.precision
        if precision != "fp16" or one is model:  # on a CPU it is only converted back
            for threads in (count for count in (1, 2, 4, 8) if count <= cores):
                yield precision, one, "onnxruntime", threads
        if find_spec("tensorrt") and find_spec("pycuda"):
            yield precision, one, "tensorrt", 0
