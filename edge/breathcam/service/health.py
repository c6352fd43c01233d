"""How the unit is doing, for MQTT's `health` topic and /metrics."""

import os
import platform
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from breathcam import __version__
from breathcam.monitor.core import Core
from breathcam.outputs.worker import Worker
from breathcam.sensors.feed import Feed

RECENT_S = 30


class Health:
    def __init__(self, monitor: Core, feed: Feed, workers: Sequence[Worker]) -> None:
        self._monitor, self._feed, self._workers = monitor, feed, workers
        self._started = time.monotonic()
        self._seconds: deque[tuple[int, float]] = deque(maxlen=RECENT_S)
        self.frames = 0

    def note_second(self, latency_s: float) -> None:
        self._seconds.append((self.frames, latency_s))
        self.frames = 0

    def report(self) -> dict[str, object]:
        seconds = list(self._seconds) or [(0, 0.0)]
        counts = Counter({"spool_depth": 0})
        for worker in self._workers:
            counts.update(worker.output.health(), readings_dropped=worker.dropped)
        return {
            "schema": 1,
            "version": __version__,
            "python": platform.python_version(),
            "model": self._monitor.model.path.name,
            "model_sha256": self._monitor.model.sha256,
            "backend": self._monitor.backend.name,
            "backend_note": self._monitor.backend.note,
            "uptime_s": round(time.monotonic() - self._started),
            "fps": round(sum(frames for frames, _ in seconds) / len(seconds), 1),
            "frames_dropped": self._feed.dropped,
            "latency_ms": round(1000 * max(latency for _, latency in seconds), 1),
            "memory_mb": resident_mb(),
            "temperature_c": temperature_c(),
            **counts,
        }


def resident_mb() -> float | None:
    with suppress(OSError):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6, 1)
    return None


def temperature_c() -> float | None:
    with suppress(OSError, ValueError):
        return int(Path("/sys/class/thermal/thermal_zone0/temp").read_bytes() or b"") / 1000
    return None
