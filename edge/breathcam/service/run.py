"""The loop: frames in, readings out to every output."""

import logging
import signal
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path

from breathcam.api import open_core
from breathcam.errors import InputError
from breathcam.frame import Frame
from breathcam.monitor.core import Core
from breathcam.monitor.settings import Settings
from breathcam.monitor.zones import check_zones
from breathcam.outputs import make_output
from breathcam.outputs.output import Unit
from breathcam.outputs.worker import Worker
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.service.config import Config
from breathcam.service.health import Health
from breathcam.service.notify import notify, slow_start
from breathcam.text.names import default_state_dir
from breathcam.text.progress import track

log = logging.getLogger(__name__)

STOP_S = 4.0  # for the outputs, after a signal
STALLED_S = 10.0
LONG_FILE_S = 120
SHORT_CLIP_S = 20


def run(config: Config) -> None:
    feed = config.feed()
    with stop_on_signal(feed):
        serve(config, feed)


def serve(config: Config, feed: Feed, clock: Callable[[], float] = time.time) -> None:
    with slow_start("building an engine") if config.backend == "tensorrt" else nullcontext():
        monitor = _open_monitor(config, feed.live, clock)
    with closing(monitor):
        unit = _describe_unit(config, monitor, feed)
        outputs = [make_output(url, unit) for url in dict.fromkeys(config.out)]
        workers: list[Worker] = []
        health = Health(monitor, feed, workers)
        unit.health = health.report
        with ExitStack() as stack:
            stack.callback(_finish, workers, feed)
            for output in outputs:
                output.open()
                workers.append(Worker(output))
            notify("READY=1")
            seconds = stack.enter_context(closing(_seconds(feed, monitor, unit, health)))
            viewed = "-" in config.out and sys.stdout.isatty()
            if not viewed and not feed.real_time and (unit.duration_s or 0) > LONG_FILE_S:
                _deliver(track(seconds, "seconds read", int(feed.duration_s)), workers, feed)
            else:
                _deliver(seconds, workers, feed)
    for output in outputs:
        if output.failure and not (feed.live and feed.real_time):
            raise InputError(output.failure)


def _open_monitor(config: Config, live: bool, clock: Callable[[], float]) -> Core:
    return open_core(
        model=config.model,
        backend=config.backend,
        device_id=config.device_id,
        state_dir=config.state_dir,
        calibration=config.calibration,
        face_model=config.face_model,
        depth_model=config.depth_model,
        live=live,
        clock=clock,
        **config.values_for(Settings),
    )


def _describe_unit(config: Config, monitor: Core, feed: Feed) -> Unit:
    return Unit(
        monitor.device,
        monitor.zones,
        Path(config.state_dir or default_state_dir()),
        feed.real_time,
        check_zones(config.zones),
        config.waveform,
        feed.duration_s if feed.duration_s < float("inf") else None,
        config.no_rate_after,
        tuple(zone for zone in monitor.zones if zone not in monitor.awaited),
    )


@contextmanager
def stop_on_signal(feed: Feed) -> Iterator[None]:
    def stop(*_: object) -> None:
        feed.stopped = True

    before = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _seconds(
    feed: Feed, monitor: Core, unit: Unit, health: Health
) -> Generator[list[Reading], None, None]:
    last_t, measured, rgb_t = 0.0, False, -STALLED_S
    with closing(feed.events(monitor.front.colour)) as events:
        for event in events:
            began = time.perf_counter()
            readings = monitor.advance(event)
            if isinstance(event, Frame):
                health.frames += 1
                rgb_t = event.t if event.sensor == "rgb" else rgb_t
                # Zones refer to the RGB picture.
                if event.sensor == "rgb" or (event.t - rgb_t > 2 and event.sensor != "ecg"):
                    unit.frame = event
            if readings:
                health.note_second(time.perf_counter() - began)
                unit.places = monitor.breathing_places()
                last_t = readings[-1].t
                measured = measured or any(reading.rr for reading in readings)
                yield readings
    if not (measured or feed.stopped) and last_t < SHORT_CLIP_S:
        log.warning(
            "%.0f s is too short to measure; a rate needs 15 s or more, and slow breathing 30",
            last_t,
        )


def _deliver(seconds: Iterator[list[Reading]], workers: Sequence[Worker], feed: Feed) -> None:
    for readings in seconds:
        # Fed here, and not by a timer, so that a hung forward pass stops it.
        notify("WATCHDOG=1")
        for reading in readings:
            for worker in workers:
                while worker.full and _waits_for(worker, feed):
                    time.sleep(0.01)
                worker.put(reading)
        if all(worker.output.finished for worker in workers):
            return


def _waits_for(worker: Worker, feed: Feed) -> bool:
    return worker.output.patient and not (feed.real_time or feed.stopped)


def _finish(workers: Sequence[Worker], feed: Feed) -> None:
    """Let each output deliver what it has: briefly after a signal, else while it makes headway."""
    notify("STOPPING=1")
    for worker in workers:
        while worker.full and _waits_for(worker, feed):
            time.sleep(0.01)
        worker.put(None)
    deadline = float("inf")
    for worker in workers:
        while worker.thread.is_alive():
            now = time.monotonic()
            deadline = min(deadline, now + STOP_S) if feed.stopped else deadline
            if now > deadline or (
                now - worker.active_at > STALLED_S and not _waits_for(worker, feed)
            ):
                log.warning("%s did not finish in time", worker.output.name)
                break
            worker.thread.join(0.05)
