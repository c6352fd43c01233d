"""A zone's last three hours: its rate in steps of half a minute, and its pauses."""

import math
from collections import deque
from statistics import median

from breathcam.reading import Reading
from breathcam.web.nights.pauses import PauseFinder
from breathcam.web.nights.records import Record

STEP_S, STEPS = 30, 360
SPAN_S = STEP_S * STEPS


class Trend:
    """Its time is a count of readings, so a step of the wall clock leaves it alone."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float | None, bool]] = deque(maxlen=STEPS)  # a rate, and an alarm
        self._rates: list[float] = []
        self._alarmed, self._now, self._pauses = False, 0, PauseFinder()

    def add(self, reading: Reading | Record | None) -> None:
        """One second. None is one without a reading."""
        self._now += 1
        if reading:
            self._pauses.add(self._now, reading)
            self._rates += [reading.rr] if reading.rr else []
            self._alarmed |= reading.status == "no_breathing"
        if self._now % STEP_S == 0:
            rate = round(median(self._rates), 1) if 2 * len(self._rates) >= STEP_S else None
            self._steps.append((rate, self._alarmed))
            self._rates, self._alarmed, found = [], False, self._pauses.found
            found[:-1] = [pause for pause in found[:-1] if self._now - pause.end < SPAN_S]

    def restore(self, records: list[Record], now: float) -> None:
        """From the history, with the time that the unit was off as a gap."""
        by_second = {math.floor(float(record.time)): record for record in records}
        for second in range(min(by_second, default=math.floor(now)), math.floor(now)):
            self.add(by_second.get(second))

    def steps(self) -> list[tuple[float | None, bool]]:
        return list(self._steps)

    def pauses(self) -> list[dict[str, object]]:
        return [
            {
                "ago_s": round(self._now - start),
                "length_s": round(end - start),
                "end_seen": not open,
            }
            for start, _, end, open in self._pauses.found
            if self._now - end < SPAN_S
        ]
