"""What the page shows of one camera: its latest readings, waveforms and trends."""

import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress

import msgspec

from breathcam.errors import InputError
from breathcam.nights.history import NAME, History
from breathcam.outputs.output import STALE_S, Unit, explain
from breathcam.outputs.web.trend import SPAN_S, Trend
from breathcam.reading import PATTERN_WORDS, Alarm, Reading
from breathcam.text.clock import timestamp

SAMPLES = 128


class Board:
    """Written by the output's thread, and read by the server's."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._latest: dict[str, Reading] = {}
        self._waves = defaultdict[str, deque[float | None]](lambda: deque(maxlen=SAMPLES))
        self._trends: dict[str, Trend] = {}
        self._alarms: tuple[Alarm, ...] = ()
        self._read_at, self._lock = time.monotonic(), threading.Lock()

    @property
    def fresh(self) -> bool:
        return time.monotonic() - self._read_at < STALE_S

    def note(self, reading: Reading, waited_s: float) -> None:
        zone = reading.zone
        trend = self._trends.get(zone) or self._earlier_trend(reading)
        with self._lock:
            self._waves[zone].extend(reading.waveform or [None] * 4)
            trend.add(reading)
            kept = (z for z in self._trends if z in self.unit.zones)
            self._trends = {z: self._trends[z] for z in kept} | {zone: trend}
        same_run = {z: r for z, r in self._latest.items() if r.run == reading.run}
        self._latest, self._alarms = same_run | {zone: reading}, reading.open_alarms
        self._read_at = time.monotonic() - waited_s

    def readings(self) -> list[Reading]:
        return list(self._latest.values()) if self.fresh else []

    def zones(self) -> list[dict[str, object]]:
        with self._lock:
            return [
                reading.to_dict()
                | {
                    "why": explain(reading),
                    "pattern_words": PATTERN_WORDS.get(reading.pattern or ""),
                    "alarms": reading.alarms,
                    "wave": list(self._waves[zone := reading.zone]),
                    "tracks": msgspec.to_builtins(reading.tracks),
                    "box": self.unit.boxes.get(zone),
                }
                for reading in self.readings()
            ]

    def alarms(self) -> list[Alarm]:
        return list(self._alarms) if self.fresh else []

    def trends(self) -> tuple[dict[str, object], dict[str, object]]:
        """Each zone's steps, and its pauses."""
        with self._lock:
            trends = {zone: self._trends.get(zone) or Trend() for zone in self.unit.zones}
            return {z: t.steps() for z, t in trends.items()}, {
                z: t.pauses() for z, t in trends.items()
            }

    def _earlier_trend(self, reading: Reading) -> Trend:
        """An only zone keeps its trend under a new name, and after a restart the history has it."""
        alone = len(self.unit.zones) == 1
        if alone and len(self._trends) == 1:
            return next(iter(self._trends.values()))
        trend, now, history = Trend(), timestamp(reading.time), History(self.unit.state_dir / NAME)
        with suppress(InputError):  # the history's own output reports its faults
            runs = history.runs(reading.device)
            zones_of = Counter(run.name for run in runs)
            own = (r for r in runs if r.zone == reading.zone or (alone and zones_of[r.name] == 1))
            start = now - SPAN_S
            runs = [run for run in own if run.meets(start, now)]
            trend.restore([one for run in runs for one in history.records_of(run, start, now)], now)
        return trend
