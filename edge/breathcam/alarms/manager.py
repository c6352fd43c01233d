"""One device's alarms: it opens, silences and ends them as conditions and commands ask."""

import os
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from breathcam.alarms.conditions import Demand, ZoneConditions
from breathcam.alarms.events import EventTracker
from breathcam.alarms.settings import AlarmSettings
from breathcam.alarms.store import AlarmStore, Stored
from breathcam.errors import InputError
from breathcam.reading import Alarm, Reading, by_urgency, paused_s
from breathcam.text.clock import iso, timestamp
from breathcam.text.urls import suggest

COMMANDS = ("acknowledge", "standby", "watch")
SILENCE_S = 120
MAX_WAITING = 1000


class Command(NamedTuple):
    zone: str
    name: str
    ids: Collection[str]  # of the alarms that were open when it was given


class AlarmManager:
    """It keeps time by the readings, so a step of the wall clock changes no timer.

    Any thread may call `command`. All else belongs to the thread that makes the readings.
    """

    def __init__(
        self, zones: Sequence[str], settings: AlarmSettings, store: AlarmStore | None = None
    ) -> None:
        stored = store.load() if store else Stored()
        self._store, self._events = store, EventTracker(stored.events)
        self._open = {(alarm.zone, alarm.alarm): alarm for alarm in stored.alarms}
        self._restored = list(self._open)
        self._snapshot = tuple(self._open.values())
        self._conditions = defaultdict[str, ZoneConditions](ZoneConditions)
        for zone, name in self._open:
            if name == "no_breathing":  # until a reading says otherwise, the pause goes on
                self._conditions[zone].status = name
                self._conditions[zone].no_breathing.stopped = stored.stopped.get(zone, [])
        self._silent_until: dict[tuple[str, str], float] = {}
        self._commands: deque[Command] = deque()
        self._changes: list[Alarm] = []
        self._now, self._run, self._t = 0.0, "", 0.0
        # `configure` would orphan the restored alarms, since a camera names its zones later.
        self._zones, self._settings = tuple(zones), settings

    def configure(self, zones: Sequence[str], settings: AlarmSettings) -> None:
        """The alarms of a zone that is gone stay open until they are acknowledged."""
        self._zones, self._settings = tuple(zones), settings
        for zone in self._conditions.keys() - set(zones):
            del self._conditions[zone]

    def adopt(self, alarms: Sequence[Alarm]) -> None:
        """Takes over another device's alarms, which stay open until they are acknowledged."""
        new = {(a.zone, a.alarm): a for a in alarms if (a.zone, a.alarm) not in self._open}
        self._open |= new
        self._restored += new

    def zones(self) -> list[str]:
        """The zones that take commands."""
        return list(dict.fromkeys([*self._zones, *(alarm.zone for alarm in self._snapshot)]))

    def command(self, zone: str, name: str, ids: Collection[str] | None = None) -> None:
        """It shows in the next reading. With `ids`, it acknowledges only those alarms."""
        if name not in COMMANDS:
            raise InputError(f"there is no command {name[:48]!r}; {suggest(name[:48], COMMANDS)}")
        if zone not in (zones := self.zones()):
            raise InputError(f"there is no zone {zone[:48]!r}; use one of: {', '.join(zones)}")
        if zone not in self._zones and name != "acknowledge":
            raise InputError(f"the zone {zone} is no longer watched; only acknowledge is left")
        ids = [alarm.id for alarm in self._snapshot] if ids is None else ids
        if len(self._commands) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING} commands are waiting; try again in a second")
        self._commands.append(Command(zone, name, ids))

    def update(self, reading: Reading) -> Reading:
        """The reading with its alarm, its standby, and what started and ended at it."""
        self._now += max(0, reading.t - self._t) if reading.run == self._run else 1
        self._run, self._t = reading.run, reading.t
        while self._restored:  # announce each again, and end any silence
            self._announce(reading, self._restored.pop(0), "change", silenced=False)
        for _ in range(len(self._commands)):
            self._obey(self._commands.popleft(), reading)

        zone = self._conditions[reading.zone]
        zone.status, stopped = reading.status, zone.no_breathing.stopped
        zone.rate = reading.rr or zone.rate
        paused = (reading.zone, "no_breathing") in self._open
        zone.no_rate.explained = paused or reading.status in ("no_breathing", "sensor_fault")
        for name, condition in zone.by_name.items():
            key = reading.zone, name
            demand = condition.update(reading, self._now, self._settings, key in self._open)
            self._meet(reading, key, demand)
        for key in [key for key, until in self._silent_until.items() if self._now >= until]:
            del self._silent_until[key]
            self._announce(reading, key, "change", silenced=False)

        events, changes, self._changes = self._events.update(reading), self._changes, []
        if changes:
            self._snapshot = tuple(sorted(self._open.values(), key=by_urgency))
        changed = changes or events or stopped != zone.no_breathing.stopped
        if self._store and (changed or self._store.behind):
            self._store.save(self._stored())
        sounding = (a.alarm for a in self._snapshot if a.zone == reading.zone and not a.silenced)
        return replace(
            reading,
            alarm=next(sounding, None),
            standby=zone.no_rate.standby,
            forgotten=zone.no_rate.given_up(reading, self._settings),
            events=tuple(events),
            alarm_changes=tuple(changes),
            open_alarms=self._snapshot,
            silences=tuple(
                (self._open[key].id, at - self._now) for key, at in self._silent_until.items()
            ),
        )

    def _stored(self) -> Stored:
        stopped = {zone: own.no_breathing.stopped for zone, own in self._conditions.items()}
        events = list(self._events.under_way.values())
        return Stored(list(self._snapshot), events, {z: own for z, own in stopped.items() if own})

    def _obey(self, command: Command, reading: Reading) -> None:
        zone = self._conditions[command.zone] if command.zone in self._zones else ZoneConditions()
        if command.name == "standby":
            zone.no_rate.enter_standby(self._now)
        elif command.name == "watch":
            zone.no_rate.leave_standby(self._now)
        else:
            for key, alarm in list(self._open.items()):
                if alarm.zone == command.zone and alarm.id in command.ids:
                    self._acknowledge(reading, key, zone)

    def _acknowledge(self, reading: Reading, key: tuple[str, str], zone: ZoneConditions) -> None:
        if key[1] == zone.status == "no_breathing":
            self._silent_until[key] = self._now + SILENCE_S
            if not self._open[key].silenced:
                self._announce(reading, key, "change", silenced=True)
        else:
            zone.by_name[key[1]].acknowledged = True
            self._announce(reading, key, "end", ended_by="acknowledged")

    def _meet(self, reading: Reading, key: tuple[str, str], demand: Demand) -> None:
        alarm = self._open.get(key)
        if alarm and demand.ended_by:
            self._announce(reading, key, "end", ended_by=demand.ended_by)
        elif alarm and demand.priority and (demand.priority != alarm.priority or demand.renewed):
            self._announce(reading, key, "change", priority=demand.priority)
        elif not alarm and demand.priority:
            self._open[key] = Alarm(
                **reading.origin(reading.zone),
                alarm=key[1],
                state="start",
                priority=demand.priority,
                id=os.urandom(6).hex(),
                since=_onset(reading, key[1], self._conditions[reading.zone].rate),
            )
            self._changes.append(self._open[key])

    def _announce(self, reading: Reading, key: tuple[str, str], state: str, **new: Any) -> None:
        alarm = replace(self._open[key], **reading.origin(key[0]), state=state, **new)
        self._open[key] = alarm
        self._changes.append(alarm)
        if state == "end":
            del self._open[key]
            self._silent_until.pop(key, None)


def _onset(reading: Reading, name: str, last_rate: float) -> str:
    """When the cause of an alarm began."""
    before_s = {
        "no_breathing": paused_s(reading.since_breath or 0, last_rate),
        "no_rate": reading.t if reading.since_rate is None else reading.since_rate,
    }
    return iso(timestamp(reading.time) - before_s.get(name, 0))
