"""Events: the start and the end of each alarm, for any output that passes them on."""

import msgspec

from breathcam.reading import Reading


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """All but the last two are the fields of the reading at which it happened."""

    schema: int
    device: str
    run: str
    seq: int
    time: str
    t: float
    zone: str
    status: str
    reason: str | None
    event: str  # one of ALARMS
    state: str  # "start" or "end"


class Events:
    """It compares with the last reading that it was given, so none is lost with a dropped one."""

    def __init__(self) -> None:
        self._alarms: dict[tuple[str, str], tuple[str, ...]] = {}  # by device and zone
        self._runs: dict[str, str] = {}

    def of(self, reading: Reading) -> list[Event]:
        events = []
        if self._runs.setdefault(reading.device, reading.run) != reading.run:
            self._runs[reading.device] = reading.run  # the page has changed what is watched
            for device, zone in list(self._alarms):
                if device == reading.device:
                    events += self._changes(reading, zone, ())
        return events + self._changes(reading, reading.zone, reading.alarms)

    def _changes(self, reading: Reading, zone: str, now: tuple[str, ...]) -> list[Event]:
        before = self._alarms.pop((reading.device, zone), ())
        if now:
            self._alarms[reading.device, zone] = now
        changes = [(alarm, "end") for alarm in before if alarm not in now]
        changes += [(alarm, "start") for alarm in now if alarm not in before]
        shared = Event.__struct_fields__[:-2] if changes else ()
        fields = {name: getattr(reading, name) for name in shared}
        fields["zone"] = zone
        return [Event(**fields, event=alarm, state=state) for alarm, state in changes]
