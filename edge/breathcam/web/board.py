"""What the page shows of one camera: its latest readings, waveforms and trends."""

import threading
import time
from collections import defaultdict, deque
from contextlib import suppress

import msgspec

from breathcam.errors import InputError
from breathcam.monitor.margin import ADVICE, GOOD, verdict
from breathcam.outputs.output import explain
from breathcam.outputs.unit import STALE_S, Unit
from breathcam.reading import PATTERN_WORDS, Alarm, Reading
from breathcam.text.clock import timestamp
from breathcam.web.nights.history import NAME, History
from breathcam.web.nights.renames import Span, new_names
from breathcam.web.trend import SPAN_S, Trend

SAMPLES = 128


class Board:
    """Written by the output's thread, and read by the server's."""

    def __init__(self, unit: Unit) -> None:
        self.unit, self._run = unit, ""
        self._latest: dict[str, Reading] = {}
        self._waves = defaultdict[str, deque[float | None]](lambda: deque(maxlen=SAMPLES))
        self._trends: dict[str, Trend] = {}
        self._alarms: tuple[Alarm, ...] = ()
        self.silences: tuple[tuple[str, float], ...] = ()
        self._aimed = False  # the last margin that was known was good
        self._read_at, self._lock = time.monotonic(), threading.Lock()

    @property
    def fresh(self) -> bool:
        return time.monotonic() - self._read_at < STALE_S

    def note(self, reading: Reading, waited_s: float) -> None:
        zone = reading.zone
        if reading.run != self._run:
            self._rename(reading)
        trend = self._trends.get(zone) or self._earlier_trend(reading)
        with self._lock:
            self._waves[zone].extend(reading.waveform or [None] * 4)
            trend.add(reading)
            self._trends[zone] = trend
        same_run = {z: r for z, r in self._latest.items() if r.run == reading.run}
        self._latest, self._alarms = same_run | {zone: reading}, reading.open_alarms
        self.silences, self._read_at = reading.silences, time.monotonic() - waited_s
        if margins := [one.margin for one in self._latest.values() if one.margin is not None]:
            self._aimed = min(margins) >= GOOD

    def device(self) -> dict[str, object]:
        snapshot = self.unit.snapshot
        done = {
            "aim": self._aimed,
            "who": bool(snapshot.settings.get("age_is_set")),
            "alerts": bool(snapshot.settings.get("alerts")),
            "broker": snapshot.connection == "connected",
        }
        return {
            "device": self.unit.device,
            "live": self.fresh,
            "problems": snapshot.problems,
            "broker": snapshot.connection,
            "done": done,
        }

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
                    "box": self.unit.snapshot.boxes.get(zone),
                    "limit": self._limit_passed(reading),
                    "aim": reading.margin is not None and verdict(reading.margin),
                    "advice": reading.margin is not None and ADVICE[verdict(reading.margin)],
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

    def _limit_passed(self, reading: Reading) -> str | None:
        high, low = map(self.unit.snapshot.settings.get, ("rate_high", "rate_low"))
        if reading.rr and high and reading.rr > high:
            return "rate_high"
        return "rate_low" if reading.rr and low and reading.rr < low else None

    def _rename(self, reading: Reading) -> None:
        """Moves each trend to its zone's new name, once for each run."""
        self._run, told = reading.run, None if reading.renamed is None else dict(reading.renamed)
        names = new_names(self._trends, self.unit.zones, told)
        with self._lock:
            self._trends = {
                names[z]: t for z, t in self._trends.items() if names[z] in self.unit.zones
            }

    def _earlier_trend(self, reading: Reading) -> Trend:
        """After a restart, the history has it."""
        trend, now, history = Trend(), timestamp(reading.time), History(self.unit.state_dir / NAME)
        with suppress(InputError):  # the history's own output reports its faults
            runs, start = history.runs(reading.device), now - SPAN_S
            coming = [Span(reading.device, reading.run, zone, now, now) for zone in self.unit.zones]
            told = {} if reading.renamed is None else {coming[0][:2]: dict(reading.renamed)}
            names = history.names([run for run in runs if run.name != reading.run], coming, told)
            own = (r for r in runs if names.get((r.device, r.name, r.zone)) == reading.zone)
            runs = [run for run in own if run.meets(start, now)]
            trend.restore([one for run in runs for one in history.records_of(run, start, now)], now)
        return trend
