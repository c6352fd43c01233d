"""How the unit is doing, for MQTT's `health` topic, `breathcam health` and /metrics."""

import math
import os
import platform
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

from breathcam import __version__
from breathcam.features import kernel
from breathcam.inference.model import Model
from breathcam.service.camera import Second
from breathcam.service.config.settings import Config
from breathcam.text.clock import is_synchronised
from breathcam.text.network import addresses
from breathcam.text.timezones import zone_name

RECENT_S = 30
SYSTEM_S = 10  # between looks at the system


class Report(msgspec.Struct, kw_only=True):
    """How one camera of a unit is doing."""

    schema: int = 1
    version: str
    python: str
    hostname: str
    addresses: list[str]
    model: str
    model_sha256: str
    config_sha256: str
    includes_sha256: str | None
    backend: str
    backend_note: str
    kernel: str
    uptime_s: int
    fps: float
    frames_dropped: int
    latency_ms: float
    source_delay_s: int
    since_reading_s: int = 0
    margin: dict[str, float | None]
    memory_mb: float
    temperature_c: float | None
    clock_synchronised: bool
    timezone: str
    problems: list[str]
    spool_depth: int = 0
    # These are present only with the output that counts them.
    readings_dropped: int | UnsetType = UNSET
    spool_dropped: int | UnsetType = UNSET
    serial_dropped: int | UnsetType = UNSET
    alerts_dropped: int | UnsetType = UNSET
    instance: str | UnsetType = UNSET  # over MQTT


class Health:
    def __init__(self, model: Model) -> None:
        self.worker: int | None = (
            None  # the id of the process that runs its camera, if another does
        )
        self._model, self._started = model, time.monotonic()
        self._seconds: deque[tuple[int, float]] = deque(maxlen=RECENT_S)  # frames and latency
        self._latest, self._backend = Second([]), ("", "")

    def configure(self, config: Config) -> None:
        self._digests = {
            "config_sha256": config.sha256(),
            "includes_sha256": config.includes_sha256,
        }
        self._system_at = -math.inf

    def note(self, second: Second) -> None:
        self._seconds.append((second.frames, second.latency_s))
        self._latest, self._backend = second, second.backend or self._backend

    def report(self, problems: list[str], counts: Mapping[str, Any]) -> dict[str, object]:
        now, (frames, latencies) = time.monotonic(), zip(*list(self._seconds) or [(0, 0.0)])
        if now - self._system_at >= SYSTEM_S:
            self._system, self._system_at = self._look_at_system(), now
        report = Report(
            backend=self._backend[0],
            backend_note=self._backend[1],
            uptime_s=round(now - self._started),
            fps=round(sum(frames) / len(frames), 1),
            frames_dropped=self._latest.dropped,
            latency_ms=round(1000 * max(latencies), 1),
            source_delay_s=round(self._latest.delay_s),
            margin={reading.zone: reading.margin for reading in self._latest.readings},
            timezone=zone_name(),
            problems=problems,
            **self._system,
            **counts,
        )
        return msgspec.to_builtins(report)

    def _look_at_system(self) -> dict[str, Any]:
        return self._digests | {
            "version": __version__,
            "python": platform.python_version(),
            "hostname": socket.gethostname(),
            "addresses": addresses(),
            "model": self._model.path.name,
            "model_sha256": self._model.sha256,
            "kernel": kernel.NAME,
            "memory_mb": round(resident_mb() + (resident_mb(self.worker) if self.worker else 0), 1),
            "temperature_c": temperature_c(),
            "clock_synchronised": is_synchronised(),
        }


def resident_mb(process: int | str = "self") -> float:
    with suppress(OSError):
        pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
    return 0.0


def temperature_c() -> float | None:
    with suppress(OSError, ValueError):
        return int(Path("/sys/class/thermal/thermal_zone0/temp").read_bytes() or b"") / 1000
    return None
