"""The pauses that raised the alarm: from the end of the last breath to the start of the next."""

from typing import NamedTuple

from breathcam.reading import USUAL_RATE, Reading, paused_s
from breathcam.web.nights.records import Record

USUAL_ALARM_S = 15  # for a pause whose start is not among the readings
LAG_S = 2  # from the first breath until the alarm ends; measured on made pauses
FOUND_S = 15  # breathing that shows within this time of an alarm is what ended it


class Pause(NamedTuple):
    start: float
    alarm: float  # when it raised the alarm, which decides whose night it is
    end: float
    open: bool  # its end was not seen


class PauseFinder:
    """Only breathing ends a pause. If the monitor lost sight of one, it is known to have lasted
    until then."""

    def __init__(self) -> None:
        self.found: list[Pause] = []
        self._rate = USUAL_RATE
        self._run: str | None = None  # of a pause after which no breathing has shown yet

    @property
    def is_waiting(self) -> bool:
        """Whether a pause has been seen, and no breathing since."""
        return self._run is not None

    def add(self, at: float, reading: Record | Reading) -> None:
        found, since = self.found, reading.since_breath
        if reading.status == "no_breathing":
            start, alarm = at - (paused_s(since, self._rate) if since else USUAL_ALARM_S), at
            if found and (self.is_waiting or start <= found[-1].end):
                start, alarm, *_ = found.pop()
            found.append(Pause(start, alarm, at, open=True))
            self._run = reading.run
        elif self.is_waiting:
            since_alarm_s = at - found[-1].end
            if reading.rr is not None or (since is not None and since < since_alarm_s + 2 * LAG_S):
                if reading.run == self._run and since_alarm_s <= FOUND_S:
                    found[-1] = found[-1]._replace(end=found[-1].end + 1 - LAG_S, open=False)
                self._run = None
        self._rate = reading.rr or self._rate
