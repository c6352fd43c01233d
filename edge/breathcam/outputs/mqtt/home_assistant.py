"""What Home Assistant needs beyond the readings: discovery, calm states, and events it missed."""

import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
from paho.mqtt.client import MQTTMessage

from breathcam.errors import InputError
from breathcam.outputs.mqtt import discovery
from breathcam.outputs.mqtt.discovery import Components
from breathcam.outputs.mqtt.spool import Row
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.text.stored import recall, store

log = logging.getLogger(__name__)

HOLD_S = 30  # its recorder keeps a row for each change of each entity
JUMP = 2.0  # breaths a minute, which are shown at once
REPEAT_S = 3.0  # well within discovery.EXPIRE_S
SUBSCRIBE_S = 2.0  # for Home Assistant to subscribe to an entity's new topic
MAX_MISSED = 50
RETURN_S = 600  # after a broker returns, within which Home Assistant has surely reconnected


class Held(NamedTuple):
    reading: Reading
    sent_at: float


class Announcement(msgspec.Struct):
    components: dict[str, dict[str, str | int | list[str]]] = {}


class HomeAssistant:
    def __init__(self, prefix: str, base: str, unit: Unit, commands: bool = False) -> None:
        self._base, self._unit, self._commands = base, unit, commands
        self._gone: tuple[str, ...] = ()  # zones that are not watched, and still have an alarm
        self.status_topic = f"{prefix}/status"
        self.node = f"{prefix}/device/{discovery.node_of(unit.device)}"
        self.config_topic = f"{self.node}/config"
        self._path = unit.state_dir / f"announced-{unit.device}.json"
        self._before: Components = {}
        self._retained: Components = {}
        self._missed: dict[Row, float] = {}  # and when each was sent
        self.start_again()

    def start_again(self) -> None:
        """On a new connection."""
        self._announced: tuple[tuple[str, ...], ...] | None = None
        self._held: dict[str, Held] = {}
        self._listening: bool | None = None
        self._moved_at = -math.inf

    @property
    def is_current(self) -> bool:
        """Whether Home Assistant has each zone's state. Before that, `online` would show a stale
        one."""
        sent = (self._held.get(zone) for zone in self._unit.zones)
        followed = all(held and held.sent_at > self._moved_at + SUBSCRIBE_S for held in sent)
        return self._announced == (self._unit.zones, self._gone) and followed

    def take(self, message: MQTTMessage) -> list[Row] | None:
        """Returns the events that Home Assistant may have missed, once it is back. After an outage
        of the broker, we often reconnect before it does."""
        if message.topic == self.config_topic and message.retain:
            with suppress(msgspec.DecodeError, UnicodeError):  # it may be that of release 0.1.0
                self._retained = msgspec.json.decode(message.payload, type=Announcement).components
        if message.topic != self.status_topic or message.retain:
            return None
        was, self._listening = self._listening, message.payload == b"online"
        since = -math.inf if was is False else time.monotonic() - RETURN_S
        missed = [row for row, at in self._missed.items() if at > since]
        if self._listening or was is None:  # if it goes now, it was there all along
            self._missed.clear()
        if not self._listening:
            return None
        self._announced, self._held = None, {}
        return missed

    def note_event(self, row: Row) -> None:
        if not self._listening:
            self._missed = dict(list(self._missed.items())[-MAX_MISSED:]) | {row: time.monotonic()}

    def announcement(self) -> bytes | None:
        """The discovery message, if it is due."""
        zones, gone = self._unit.zones, self._gone
        if (zones, gone) == self._announced:
            return None
        with suppress(InputError, msgspec.ValidationError):  # the broker's copy will do
            self._before = (
                self._before or msgspec.convert(recall(self._path), Announcement).components
            )
        before, device = self._before or self._retained, self._unit.device
        now = discovery.components(self._base, device, zones, before, self._commands, gone)
        message = discovery.message(self._base, device, now, self._retained | before)
        topics = ((entity, before.get(name, entity)) for name, entity in now.items())
        if any(new.get("state_topic") != old.get("state_topic") for new, old in topics):
            self._moved_at = time.monotonic()
        self._announced, self._before = (zones, gone), message["components"]
        kept = ("platform", "unique_id", "state_topic")
        entities = {name: {k: e[k] for k in kept if k in e} for name, e in self._before.items()}
        try:
            store(self._path, {"components": entities})
        except InputError as error:
            log.warning("%s; renaming a zone may change its entities' ids", error)
        return json.dumps(message).encode()

    def summaries(self, reading: Reading) -> Iterator[tuple[str, bytes]]:
        """Those that are due, by zone."""
        self._gone = tuple(sorted({a.zone for a in reading.open_alarms} - set(self._unit.zones)))
        for zone in (reading.zone, *self._gone):
            if summary := self._summary(zone, reading):
                yield zone, summary

    def _summary(self, zone: str, reading: Reading) -> bytes | None:
        """The reading with its lesser changes held back."""
        now = time.monotonic()
        shown, sent_at = self._held.get(zone) or Held(reading, -math.inf)
        if _is_news(reading, shown) if zone == reading.zone else reading.alarm_changes:
            shown, sent_at = reading, -math.inf
        if now - sent_at < REPEAT_S:
            return None
        self._held[zone] = Held(shown, now)
        alarms = [alarm for alarm in reading.open_alarms if alarm.zone == zone]
        sounding = next((alarm for alarm in alarms if not alarm.silenced), None)
        fields = shown.to_dict() | {"no_rate": shown.no_rate} if zone == reading.zone else {}
        fields |= {"zone": zone, "silenced": bool(alarms and not sounding)}
        fields |= {key: getattr(sounding, key, None) for key in ("alarm", "priority")}
        return msgspec.json.encode(fields)


def _is_news(reading: Reading, shown: Reading) -> bool:
    def gist(one: Reading) -> tuple[object, ...]:
        alarms = [alarm for alarm in one.open_alarms if alarm.zone == one.zone]
        return one.run, one.alarms, one.rr is None, one.reason == "pause", alarms, one.standby

    jump = abs((reading.rr or 0) - (shown.rr or 0))
    return gist(reading) != gist(shown) or jump >= JUMP or reading.t - shown.t >= HOLD_S
