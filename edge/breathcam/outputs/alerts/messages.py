"""What to tell a person, and when. It goes by the readings' own time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from breathcam.outputs.events import Events
from breathcam.reading import REASONS, Reading
from breathcam.text.clock import lasting, local, timestamp

PAUSE = "no_breathing"
REMIND_S = 60
CALM_S = {PAUSE: 60, "sensor_fault": 300, "no_rate": 300}
STARTS = {PAUSE: "no breathing seen", "sensor_fault": "no picture", "no_rate": "no breathing rate"}


class Message(NamedTuple):
    title: str
    body: str
    kind: str  # Apprise's: failure is urgent
    repeats: bool = False


@dataclass
class Alarm:
    """One that the person was told of."""

    zone: str
    event: str
    since: float = 0.0  # by the wall clock
    since_t: float = 0.0
    times: int = 0  # that it has started since they were last told of its end
    told_t: float = -math.inf
    ended: Reading | None = None
    flapping: bool = False


class Messages:
    """An alarm that comes back soon after its end is flapping. It is told at once, like any, but
    its end only after a calm spell: so the last word is never that all is well when it is not."""

    def __init__(self) -> None:
        self._events = Events()
        self._alarms: dict[tuple[str, str], Alarm] = {}
        self._run = ""

    def of(self, reading: Reading) -> list[Message]:
        messages, t = [], reading.t
        for event in self._events.of(reading):
            key = event.zone, event.event
            alarm = self._alarms.setdefault(key, Alarm(*key))
            if event.state == "end":
                alarm.ended = reading
            else:
                self._start(alarm, reading)
        renewed, self._run = reading.run != self._run, reading.run
        for key, alarm in list(self._alarms.items()):
            if alarm.ended:
                calm = renewed or t - alarm.ended.t >= CALM_S[alarm.event]
                if alarm.times and (calm or not alarm.flapping):
                    messages.append(_end(alarm, alarm.ended))
                    alarm.times, alarm.told_t = 0, -math.inf
                if calm:
                    del self._alarms[key]
            elif alarm.zone == reading.zone and _is_due(alarm, t):
                messages.append(_start(alarm, reading))
                alarm.told_t = t
        return messages

    def held_back(self) -> list[Message]:
        return [_end(a, a.ended) for a in self._alarms.values() if a.ended and a.times]

    def _start(self, alarm: Alarm, reading: Reading) -> None:
        before_s = {
            PAUSE: reading.since_breath or 0,
            "no_rate": reading.t if reading.since_rate is None else reading.since_rate,
        }.get(alarm.event, 0)
        alarm.since, alarm.since_t = timestamp(reading.time) - before_s, reading.t - before_s
        alarm.flapping, alarm.ended = alarm.ended is not None, None
        alarm.times += 1


def _is_due(alarm: Alarm, t: float) -> bool:
    return t - alarm.told_t >= (REMIND_S if alarm.event == PAUSE else math.inf)


def _bed(alarm: Alarm, reading: Reading) -> str:
    return reading.device if alarm.zone == "main" else f"{reading.device}, {alarm.zone}"


def _start(alarm: Alarm, reading: Reading) -> Message:
    bed, what, again = _bed(alarm, reading), STARTS[alarm.event], alarm.told_t > -math.inf
    since = f"since {local(alarm.since)}"
    if alarm.event == PAUSE:
        body = f"{bed}: {what} {since}, for {lasting(reading.t - alarm.since_t)} now; go and look."
        return Message(f"{bed}: {what}", body, "failure", again)
    why = REASONS.get(reading.reason or "", "").partition(":")[0].lower()
    return Message(f"{bed}: {what}", f"{bed}: {what} {since} ({why}); go and look.", "warning")


def _end(alarm: Alarm, reading: Reading) -> Message:
    """An alarm can end without breathing having been seen, and then must not sound like relief."""
    bed, at = _bed(alarm, reading), local(timestamp(reading.time))
    name = {PAUSE: "pause", "sensor_fault": "sensor fault", "no_rate": "time without a rate"}
    what = f"the {name[alarm.event]} that began at {local(alarm.since)} ended at {at}"
    what += f", the last of {alarm.times} in a row" * (alarm.times > 1)
    title = f"{bed}: the {name[alarm.event]} has ended"
    if reading.rr and reading.zone == alarm.zone:
        return Message(title, f"{bed}: {what}; breathing at {reading.rr:.0f} a minute.", "success")
    return Message(title, f"{bed}: {what}, but there is no rate yet; go and look.", "info")
