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
        self._alarms: dict[str, tuple[str, ...]] = {}

    def of(self, reading: Reading) -> list[Event]:
        before, now = self._alarms.get(reading.zone, ()), reading.alarms
        self._alarms[reading.zone] = now
        changes = [(alarm, "end") for alarm in before if alarm not in now]
        changes += [(alarm, "start") for alarm in now if alarm not in before]
        shared = Event.__struct_fields__[:-2] if changes else ()
        fields = {name: getattr(reading, name) for name in shared}
        return [Event(**fields, event=alarm, state=state) for alarm, state in changes]
