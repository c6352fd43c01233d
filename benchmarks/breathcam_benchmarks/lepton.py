"""The cost of a live thermal unit. This imports no more than one does, so its memory is true."""

import itertools
import time
from collections.abc import Generator

import numpy as np

from breathcam.frame import Frame
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service.config import Config
from breathcam.service.run import Service
from breathcam_benchmarks.probes import WARM_UP_S, Figures


def live(frames_file: str, seconds: float, model: str | None) -> Figures:
    """A whole unit in real time, its frames coming through a capture thread as a Lepton's do."""
    with np.load(frames_file) as file:
        images, period_s = file["frames"], float(file["t"][1])
    marks = []

    def read() -> Generator[Frame, None, None]:
        start, own_s = time.monotonic(), 0.0
        for number in itertools.count():
            began = time.thread_time()
            time.sleep(max(0, start + number * period_s - time.monotonic()))
            own_s += time.thread_time() - began  # the simulator's
            if number * period_s >= WARM_UP_S:
                marks.append((time.process_time() - own_s, time.monotonic()))
            yield Frame(images[number % len(images)], number * period_s, "thermal")

    feed = Feed([Source("lepton", read, device=True)], WARM_UP_S + seconds)
    Service([(Config(model=model), feed)]).run()
    cpu_s, wall_s = np.subtract(marks[-1], marks[0])
    return {"cpu_s": cpu_s, "seconds": wall_s}
