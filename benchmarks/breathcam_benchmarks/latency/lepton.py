"""The cost of a live thermal unit. This imports no more than one does, so its memory is true."""

import itertools
import time
from collections.abc import Generator

import numpy as np

from breathcam.frame import Frame
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service.config.settings import Config
from breathcam.service.loop import Service
from breathcam_benchmarks.probes import WARM_UP_S, Figures

SPARE_S = 3  # of frames, so that the sensor outlasts the run


def live(frames_file: str, model: str | None, out: str = "-") -> Figures:
    """A whole unit in real time, its frames coming through a capture thread as a Lepton's do."""
    with np.load(frames_file) as file:
        images, times = file["frames"], file["t"].tolist()
    marks = []

    def read() -> Generator[Frame, None, None]:
        start, own_s = time.monotonic(), 0.0
        for image, t in zip(itertools.cycle(images), times):
            began = time.thread_time()
            time.sleep(max(0, start + t - time.monotonic()))
            own_s += time.thread_time() - began  # the simulator's
            if t >= WARM_UP_S:
                marks.append((time.process_time() - own_s, time.monotonic()))
            yield Frame(image, t, "thermal")

    feed = Feed([Source("lepton", read, device=True)], times[-1] - SPARE_S)
    Service([Config(model=model, out=(out,))], open_feed=lambda *_: feed).run()
    cpu_s, wall_s = np.subtract(marks[-1], marks[0])
    return {"cpu_s": cpu_s, "seconds": wall_s}
