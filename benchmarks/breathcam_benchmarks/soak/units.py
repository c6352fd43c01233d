"""The simulated units of `breathcam-bench soak`. Each runs the service's own loop."""

import logging
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgspec

from breathcam.frame import Frame
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import ConfigFaults
from breathcam.service.loop import Service
from breathcam_benchmarks import footage
from breathcam_benchmarks.probes import Figures

SHAPE = (60, 80)
PERIOD_S = 600  # of sensor time, in which each of the sensor's and the clock's faults comes once
LOST_S = (200, 230)
PAUSE_S = (168, 264)  # whole loops of the footage, and through the loss of the sensor
RESET_AT_S = 400
LAST_S = 2  # are held back until the faults end, or a spool would be counted as lost
WALL_JUMPS_S = (0, 86400 * 365, -3600)

Change = tuple[str, int, str, str]  # device, seq, name and state

_camera = threading.local()  # `now`, its sensor's time


def troubled(out: list[str], state_dir: str, seconds: int, cameras: int) -> Figures:
    """As fast as it can go. Its sleepers pause, its sensors fall silent, and both clocks jump."""
    logging.disable(logging.WARNING)  # every fault is logged, and all are meant
    shared = Config(out=tuple(out), state_dir=state_dir, backend="onnxruntime", seconds=seconds)
    configs = [msgspec.structs.replace(shared, device_id=f"soak{n}") for n in range(cameras)]
    events, alarms = list[Change](), list[Change]()

    def count(readings: Sequence[Reading]) -> None:
        for reading in readings:
            events.extend((e.device, e.seq, e.event, e.state) for e in reading.events)
            alarms.extend((a.device, a.seq, a.alarm, a.state) for a in reading.alarm_changes)

    Service(configs, ConfigFaults(), _troubled_feed, _jumping_clock, count).run()
    return {"events": events, "alarms": alarms}


def _troubled_feed(config: Config, _: object) -> Feed:
    def read() -> Generator[Frame, None, None]:
        loops = (footage.repeat(footage.lepton_loop(SHAPE, rate)) for rate in (footage.RATE, 0))
        for breathing, still in zip(*loops):
            frame = still if PAUSE_S[0] <= still.t % PERIOD_S < PAUSE_S[1] else breathing
            _camera.now = now = frame.t
            while now > (config.seconds or 0) - LAST_S and not (config.folder / "calm").exists():
                (config.folder / f"ending-{config.device}").touch()
                time.sleep(0.1)
            if not LOST_S[0] < now % PERIOD_S < LOST_S[1]:
                yield replace(frame, t=(now - RESET_AT_S) % PERIOD_S)

    return Feed([Source("lepton", read)], config.seconds)


def _jumping_clock() -> float:
    third = int(getattr(_camera, "now", 0) / PERIOD_S * 3)
    return time.time() + WALL_JUMPS_S[third % len(WALL_JUMPS_S)]


def fleet(url: str, state_dir: str, numbers: list[int], seconds: int) -> Figures:
    """Several units in real time, each with its own model, connection and spool."""
    logging.disable(logging.WARNING)
    frames = footage.lepton_loop(SHAPE)

    def unit(number: int) -> None:
        name = f"unit{number}"
        config = Config(out=(url,), state_dir=state_dir, device_id=name, backend="onnxruntime")
        feed = Feed([Source(name, lambda: footage.repeat(frames))], seconds, 1)
        Service([config], open_feed=lambda *_: feed).run()

    with ThreadPoolExecutor(len(numbers)) as pool:
        list(pool.map(unit, numbers))
    return {}
