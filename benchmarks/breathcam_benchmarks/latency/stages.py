"""Times each stage of the runtime, on one back end at one precision and thread count."""

import itertools
import os
import queue
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from breathcam.api import open_core
from breathcam.errors import InputError
from breathcam.frame import Array, Frame
from breathcam.inference.backend import Backend
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Model, load_model
from breathcam.inference.onnxruntime import OnnxRuntime
from breathcam.inference.proof import trial_inputs
from breathcam.outputs import make_output
from breathcam.outputs.thread import OutputThread
from breathcam.outputs.unit import Snapshot, Unit
from breathcam.sensors.feed import Event, Feed
from breathcam_benchmarks.latency.timings import TO_MQTT
from breathcam_benchmarks.probes import WARM_UP_S, Figures

TURNS, PASSES = 20, 10
STAGES = (TO_MQTT, "capture", "features", "forward pass", "monitor", "outputs")
BEYOND = 5  # samples that must lie above a high percentile, or it is only the maximum


class Timed:
    """A back end that notes how long its last pass took."""

    def __init__(self, backend: Backend) -> None:
        self.name, self.note, self.close = backend.name, backend.note, backend.close
        self._run = backend.run
        self.spent_s = 0.0

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        began = time.perf_counter()
        outputs = self._run(inputs)
        self.spent_s = time.perf_counter() - began
        return outputs


def _open(model: Model, backend: str, threads: int) -> Backend:
    return OnnxRuntime(model, threads) if threads else open_backend(model, backend)


def in_turns(ways: dict[str, tuple[str, str, int]]) -> Figures:
    """The median of forward passes run back to back. The ways take turns, so that a change in
    the board's speed falls on all alike."""
    times = defaultdict(list)
    with ExitStack() as stack:
        runners = {}
        for label, (name, backend, threads) in ways.items():
            model = load_model(name)
            timed = stack.enter_context(closing(Timed(_open(model, backend, threads))))
            runners[label] = (
                timed,
                {key: rows[:1] for key, rows in trial_inputs(model.card).items()},
            )
        for _, label, _ in itertools.product(range(TURNS), runners, range(PASSES)):
            timed, inputs = runners[label]
            timed.run(inputs)
            times[label].append(1000 * timed.spent_s)
    return {label: np.median(ms) for label, ms in times.items()}


def _timed(events: Iterator[Event]) -> Iterator[tuple[Event, float]]:
    while True:
        began = time.perf_counter()
        if (event := next(events, None)) is None:
            return
        yield event, time.perf_counter() - began


def measure(
    source: str, seconds: float, name: str, backend: str, threads: int, port: int | None
) -> Figures:
    """Capture and features are timed for each frame, and the rest for each second. The time to
    MQTT is from having decoded the first frame after a second, until a subscriber has the
    reading."""
    feed, model = Feed([source], seconds, np.inf), load_model(name)
    timed = Timed(_open(model, backend, threads))
    times = defaultdict(list)
    with ExitStack() as stack:
        monitor = stack.enter_context(
            closing(open_core(model=model, backend=timed, live=feed.live))
        )
        ready_at = time.monotonic()
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        unit = Unit(monitor.device, folder, Snapshot(monitor.zones))
        rows = stack.enter_context(closing(make_output(str(folder / "readings.jsonl"), unit)))
        rows.open()
        arrivals: queue.SimpleQueue[float] = queue.SimpleQueue()
        mqtt = _connect(stack, port, unit, arrivals) if port else None
        events = stack.enter_context(closing(feed.events(monitor.front.colour)))
        warm_cpu_s, t, picture = 0.0, 0.0, ""
        for event, capture_s in _timed(events):
            began = time.perf_counter()
            readings = monitor.advance(event)
            spent_s = time.perf_counter() - began
            if isinstance(event, Frame):
                times["capture"].append(capture_s)
                picture = f"{event.sensor} {event.image.shape[1]}x{len(event.image)}"
            if not readings:
                times["features"].append(spent_s)
                continue
            times["forward pass"].append(timed.spent_s)
            times["monitor"].append(spent_s - timed.spent_s)
            if mqtt:
                mqtt.put(readings[-1])
                times[TO_MQTT].append(arrivals.get(timeout=30) - began)
            began = time.perf_counter()
            rows.write(readings[-1], 0)
            times["outputs"].append(time.perf_counter() - began)
            t = readings[-1].t
            if t <= WARM_UP_S:
                times.clear()
                warm_cpu_s = time.process_time()
        if not times["forward pass"] or t <= WARM_UP_S:
            raise InputError(f"it takes over {WARM_UP_S} s of input to warm up; give more")
        cpu_share = (time.process_time() - warm_cpu_s) / (t - WARM_UP_S)
    fps, codec = len(times["capture"]) / (t - WARM_UP_S), feed.sources[0].traffic.codec or "raw"
    return {
        "stages_ms": {stage: statistics(times[stage]) for stage in STAGES if times[stage]},
        "cpu_share": cpu_share,
        "ready_at": ready_at,
        "picture": f"{picture} {codec} at {fps:.0f} fps",
        "reopenings": feed.reopenings,
    }


def statistics(times_s: list[float]) -> Figures:
    ms = 1000 * np.array(times_s)
    high = {f"p{p}": np.percentile(ms, p) for p in (90, 99) if len(ms) * (100 - p) >= 100 * BEYOND}
    return {"min": ms.min(), "median": np.median(ms), "max": ms.max(), "samples": len(ms)} | high


def _connect(
    stack: ExitStack, port: int, unit: Unit, arrivals: "queue.SimpleQueue[float]"
) -> OutputThread:
    from breathcam_benchmarks.mosquitto import subscribe

    name = f"bench{os.getpid()}"
    client = subscribe(
        port, name, f"{name}/+/+/reading", lambda _: arrivals.put(time.perf_counter())
    )
    stack.callback(client.disconnect)
    output = make_output(f"mqtt://127.0.0.1:{port}/{name}", unit)
    output.open()
    worker = OutputThread(output)
    stack.callback(worker.join)
    stack.callback(worker.put, None)
    return worker
