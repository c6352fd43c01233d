"""What the page shows of one camera: its latest readings, waveforms and trends."""

import time
from collections import defaultdict, deque
from statistics import median

from breathcam.outputs.output import STALE_S, Unit, explain
from breathcam.reading import PATTERN_WORDS, Alarm, Reading

SAMPLES = 128
TREND_STEP_S, TREND_STEPS = 30, 360

Step = tuple[float | None, bool]  # the rate, and whether a pause raised the alarm


class Board:
    """Written by the output's thread and read by the server's, so what they read is copied."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._latest: dict[str, Reading] = {}
        self._waves = defaultdict[str, deque[float | None]](lambda: deque(maxlen=SAMPLES))
        self._trends = defaultdict[str, deque[Step]](lambda: deque(maxlen=TREND_STEPS))
        self._step = defaultdict[str, list[Reading]](list)
        self._alarms: tuple[Alarm, ...] = ()
        self._read_at = time.monotonic()

    @property
    def fresh(self) -> bool:
        return time.monotonic() - self._read_at < STALE_S

    def note(self, reading: Reading, waited_s: float) -> None:
        zone, self._alarms = reading.zone, reading.open_alarms
        self._waves[zone].extend(reading.waveform or [None] * 4)
        self._latest = {z: r for z, r in self._latest.items() if r.run == reading.run} | {
            zone: reading
        }
        self._read_at = time.monotonic() - waited_s
        self._step[zone].append(reading)
        if len(self._step[zone]) == TREND_STEP_S:
            step = self._step.pop(zone)
            rates = [one.rr for one in step if one.rr]
            rate = round(median(rates), 1) if 2 * len(rates) >= len(step) else None
            self._trends[zone].append((rate, any(one.status == "no_breathing" for one in step)))

    def readings(self) -> list[Reading]:
        return list(self._latest.values()) if self.fresh else []

    def zones(self) -> list[dict[str, object]]:
        places = self.unit.places()
        return [
            reading.to_dict()
            | {
                "why": explain(reading),
                "pattern_words": PATTERN_WORDS.get(reading.pattern or ""),
                "alarms": reading.alarms,
                "wave": list(self._waves[reading.zone]),
                "places": places[reading.zone].round(3).tolist() if reading.zone in places else [],
                "box": self.unit.boxes.get(reading.zone),
            }
            for reading in self.readings()
        ]

    def alarms(self) -> list[Alarm]:
        return list(self._alarms) if self.fresh else []

    def trends(self) -> dict[str, list[Step]]:
        return {zone: list(self._trends[zone]) for zone in self.unit.zones}
