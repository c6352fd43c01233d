"""How the unit is doing, for MQTT's `health` topic and /metrics."""

import os
import platform
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from breathcam import __version__
from breathcam.features import kernel
from breathcam.inference.backend import Backend
from breathcam.inference.model import Model
from breathcam.sensors.feed import Feed
from breathcam.text.clock import is_synchronised
from breathcam.text.timezones import zone_name

RECENT_S = 30


class Health:
    def __init__(self, model: Model, backend: Backend, config_sha256: str) -> None:
        self._model, self._backend, self.config_sha256 = model, backend, config_sha256
        self._started = self._read_at = time.monotonic()
        self._delay_s = 0.0
        self._seconds: deque[tuple[int, float]] = deque(maxlen=RECENT_S)
        self.frames = self._dropped = 0

    def note_second(self, latency_s: float, feed: Feed) -> None:
        self._seconds.append((self.frames, latency_s))
        self.frames, self._dropped, self._delay_s = 0, feed.dropped, feed.delay_s
        self._read_at = time.monotonic()

    def report(self, problems: list[str], counts: Mapping[str, int]) -> dict[str, object]:
        seconds = list(self._seconds) or [(0, 0.0)]
        return {
            "schema": 1,
            "version": __version__,
            "python": platform.python_version(),
            "model": self._model.path.name,
            "model_sha256": self._model.sha256,
            "config_sha256": self.config_sha256,
            "backend": self._backend.name,
            "backend_note": self._backend.note,
            "kernel": kernel.NAME,
            "uptime_s": round(time.monotonic() - self._started),
            "fps": round(sum(frames for frames, _ in seconds) / len(seconds), 1),
            "frames_dropped": self._dropped,
            "latency_ms": round(1000 * max(latency for _, latency in seconds), 1),
            "source_delay_s": round(self._delay_s),
            "since_reading_s": round(time.monotonic() - self._read_at),
            "memory_mb": resident_mb(),
            "temperature_c": temperature_c(),
            "clock_synchronised": is_synchronised(),
            "timezone": zone_name(),
            "problems": problems,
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
