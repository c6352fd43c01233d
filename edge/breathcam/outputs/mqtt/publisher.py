"""MQTT: live readings, the backlog of an outage, events, alarms, health and discovery."""

import hashlib
import json
import logging
import math
import secrets
import time
from collections import deque
from contextlib import suppress
from functools import partial

import msgspec

from breathcam.errors import InputError
from breathcam.outputs import is_broker, is_page
from breathcam.outputs.mqtt.backlog import Backlog
from breathcam.outputs.mqtt.broker import Broker
from breathcam.outputs.mqtt.echo import Echo
from breathcam.outputs.mqtt.home_assistant import HomeAssistant
from breathcam.outputs.mqtt.link import Link
from breathcam.outputs.mqtt.remote import Remote
from breathcam.outputs.mqtt.round_trip import try_round_trip
from breathcam.outputs.mqtt.session import Session
from breathcam.outputs.mqtt.spool import Row
from breathcam.outputs.output import Output
from breathcam.outputs.unit import STALE_S, Unit
from breathcam.reading import Alarm, Reading

log = logging.getLogger(__name__)

HEALTH_S = 30
ACK_S = 2.0  # unacknowledged for this long, a reading goes to the spool
STALLED_S = 10.0
BATCH = 100  # a longer one would hold up live readings on a thin link
BEHIND_S = 0.5  # the backlog pauses while live readings wait this long
CLOSING_S = 2.0
MAX_EVENTS = 100_000


class Mqtt(Output):
    patient = True

    def __init__(self, url: str, unit: Unit) -> None:
        self._broker = broker = Broker.parse(url)
        super().__init__(broker.name, unit)
        if broker.max_per_s < (needed := 1.5 * len(unit.zones)):
            raise InputError(f"{self.name}: these zones need a max_per_s of {needed:g} or more")
        self._unit, self._base = unit, f"{broker.prefix}/{unit.device}"
        address = f"{broker.host}:{broker.port}/{self._base}"
        self._id = hashlib.sha256(address.encode()).hexdigest()[:12]
        self._home = None
        if broker.discovery:
            self._home = HomeAssistant(broker.discovery, self._base, unit, broker.commands)
        self._fresh: deque[tuple[Row, float]] = deque(maxlen=BATCH)  # notices, and when they came
        self._joining = True
        self._remote, self._echo = Remote(unit, broker.name), Echo(self._base)
        self._instance = secrets.token_hex(4)
        self._twin_at, self._waited_s = -math.inf, 0.0
        self._live: dict[int, Row] = {}
        self._start_again(None)

    def probe(self) -> str:
        topics = [f"{base}/doctor" for base in (self._base, self._home and self._home.node) if base]
        # A broker drops whoever has the same id, and that may be the running unit.
        client_id = f"{self._broker.client_id or 'breathcam'}-doctor{self._id[:6]}"
        return try_round_trip(self._broker, client_id, topics)

    def open(self) -> None:
        unit, client_id = self._unit, self._broker.client_id or f"breathcam-{self._id}"
        limit = round(self._broker.spool_days * 86400 * len(unit.zones))
        self._readings = Backlog(unit.state_dir / f"spool-{self._id}.sqlite", limit)
        self._events = Backlog(unit.state_dir / f"events-{self._id}.sqlite", MAX_EVENTS)
        self._alarms = Backlog(unit.state_dir / f"alarms-{self._id}.sqlite", MAX_EVENTS)
        self._backlogs = {
            "alarms": self._alarms,
            "events": self._events,
            "readings": self._readings,
        }
        self._link = Link(self._broker, client_id, f"{self._base}/availability", unit.device)
        self._first_try_until = time.monotonic() + ACK_S
        self._adopted = False

    def write(self, reading: Reading, waited_s: float) -> None:
        self._link.tried.wait(max(0, self._first_try_until - time.monotonic()))
        session, self._waited_s = self._sync(), waited_s
        row = reading.zone, reading.to_json(self._unit.waveform)
        overdue = self._overdue_s() >= ACK_S
        if overdue:
            self._hold_live()  # first, so that the spool is in order
        if session and not (self._unit.is_stale(waited_s) or overdue):
            self._publish_live(session, reading, row)
        else:
            self._readings.spool.add(row)
        changes = reading.alarm_changes
        if self._joining:  # after a change of broker, the new one has not heard of those
            changes = (*_unannounced(reading), *changes)
            self._joining = False
        for backlog, notices in ((self._alarms, changes), (self._events, reading.events)):
            for notice in notices:
                backlog.spool.add(own := (notice.zone, msgspec.json.encode(notice)))
                self._fresh.append((own, time.monotonic() - waited_s * self._unit.real_time))
            if notices:
                backlog.spool.flush()

    def idle(self) -> None:
        if not self._adopted:  # by now every output of this run holds its own
            self._adopted, alone = True, sum(map(is_broker, self._unit.snapshot.out)) <= 1
            for backlog in self._backlogs.values():
                backlog.adopt(self._unit.device if alone else None)
        session = self._sync()
        if session and self._overdue_s() >= STALLED_S:
            session.ended.set()
        elif session:
            self._listen(session)
            self._send_notices(session)
            self._go_online(session)
            count = min(BATCH, math.ceil(self._broker.max_per_s / 4))
            self._alarms.send(partial(self._publish_late, session, "alarm"), count)
            self._events.send(partial(self._publish_event, session), count)
            if self._overdue_s() < ACK_S and not (
                self._unit.real_time and self._waited_s > BEHIND_S
            ):
                self._readings.send(
                    lambda row: self._publish(session, f"{row[0]}/backlog", row[1]), count
                )
        self._waited_s = 0
        for backlog in self._backlogs.values():
            backlog.flush_if_due()

    def connection(self) -> str:
        session = self._link.session
        if problem := self._link.failure or next(iter(self._link.problems()), None):
            return problem
        return self._echo.connection(session) if session else "connecting"

    def health(self) -> dict[str, int]:
        return {"spool_depth": len(self._readings), "spool_dropped": self._readings.spool.dropped}

    def problems(self) -> list[str]:
        found = self.faults.problems() + self._link.problems()
        for backlog in self._backlogs.values():
            found += backlog.spool.faults.problems()
        return found

    def close(self) -> None:
        self._readings.spool.flush()
        self._link.tried.wait(max(0, self._first_try_until - time.monotonic()))
        until = time.monotonic() + CLOSING_S
        self.idle()
        while self._session and self._is_busy() and time.monotonic() < until:
            time.sleep(0.01)
            self.idle()
        if self._session:  # a clean disconnect sends no will
            self._publish(self._session, "availability", b"offline", retain=True)
            while self._sync() and self._unacknowledged and time.monotonic() < until + 0.5:
                time.sleep(0.01)
        self._hold_live()
        self._link.close()
        for what, backlog in self._backlogs.items():
            backlog.close()
            if lost := backlog.spool.unwritten:
                log.warning("%s: %d %s could not be written, and are lost", self.name, lost, what)
            if kept := len(backlog) - lost:
                log.warning("%s: %d %s are kept for the next run", self.name, kept, what)

    def _is_busy(self) -> bool:
        return bool(self._unacknowledged or any(self._backlogs.values()))

    def _start_again(self, session: Session | None) -> None:
        self._session = session
        self._unacknowledged: dict[int, float] = {}  # when each message was sent
        self._heard = self._online = False
        self._health_at = -math.inf
        self._news: object = None  # the part of health whose change is published at once

    def _sync(self) -> Session | None:
        """Take in acknowledgements, and start afresh if the connection has changed."""
        acknowledged = set()
        while self._session and not self._session.acknowledged.empty():
            acknowledged.add(mid := self._session.acknowledged.get())
            self._unacknowledged.pop(mid, None)
            self._live.pop(mid, None)
            self._heard = True
        for backlog in self._backlogs.values():
            backlog.settle(acknowledged)
        if self._overdue_s() >= ACK_S:
            self._hold_live()
        if (session := self._link.session) is not self._session:
            self._hold_live()
            self._start_again(session)
            for part in (*self._backlogs.values(), self._home):
                if part is not None:
                    part.start_again()
            if session and (home := self._home):
                session.subscribe(home.status_topic, home.config_topic, f"{self._base}/health")
            if session and self._broker.commands:
                session.on(f"{self._base}/+/command", self._remote.take_command)
            if session and self._broker.settings:
                session.on(f"{self._base}/settings/set", self._remote.take_settings)
        return session

    def _publish(self, session: Session, topic: str, payload: bytes, retain: bool = False) -> int:
        mid = session.publish(f"{self._base}/{topic}", payload, retain)
        self._unacknowledged[mid] = time.monotonic()
        return mid

    def _publish_live(self, session: Session, reading: Reading, row: Row) -> None:
        if any(map(is_page, self._unit.snapshot.out)):  # only the page shows it
            self._echo.before_reading(session)
        self._live[self._publish(session, f"{reading.zone}/reading", row[1])] = row
        for zone, summary in self._home.summaries(reading) if self._home else ():
            self._publish(session, f"{zone}/summary", summary)

    def _go_online(self, session: Session) -> None:
        if not self._online and (not self._home or self._home.is_current):
            self._online = True
            self._publish(session, "availability", b"online", retain=True)

    def _publish_event(self, session: Session, row: Row) -> int:
        if self._home:
            self._home.note_event(row)
        return self._publish_late(session, "event", row)

    def _publish_late(self, session: Session, topic: str, row: Row) -> int:
        late = not any(row == own and time.monotonic() - at < STALE_S for own, at in self._fresh)
        payload = row[1][:-1] + (b',"late":true}' if late else b',"late":false}')
        return self._publish(session, f"{row[0]}/{topic}", payload)

    def _overdue_s(self) -> float:
        now = time.monotonic()
        return now - next(iter(self._unacknowledged.values()), now)

    def _hold_live(self) -> None:
        for row in self._live.values():
            self._readings.spool.add(row)
        self._live.clear()

    def _listen(self, session: Session) -> None:
        while self._home and not session.received.empty():
            message = session.received.get()
            if message.topic == f"{self._base}/health":
                self._note_twin(bytes(message.payload))
            elif (missed := self._home.take(message)) is not None:
                self._health_at = -math.inf
                for row in missed:
                    self._publish_event(session, row)
        if time.monotonic() - self._twin_at > 3 * HEALTH_S:
            self.faults.clear()

    def _note_twin(self, health: bytes) -> None:
        """The broker does not disconnect a duplicate device id that has its own client id."""
        with suppress(ValueError, AttributeError, RecursionError):
            if json.loads(health).get("instance") != self._instance:
                self._twin_at = time.monotonic()
                self.faults.report(
                    f"another unit has the same device id {self._unit.device}; give each its own"
                )

    def _send_notices(self, session: Session) -> None:
        # What the broker has retained for us comes before its first acknowledgement.
        if self._home and self._heard and (announcement := self._home.announcement()):
            session.publish(self._home.config_topic, announcement, retain=True)
            # Give Home Assistant's new entities time to subscribe.
            self._health_at = min(self._health_at, time.monotonic() - HEALTH_S + 3)
        while self._remote.answers:
            self._publish(session, "settings", self._remote.answers.popleft())
        now, snapshot = time.monotonic(), self._unit.snapshot
        news = snapshot.problems, *map(snapshot.health.get, ("config_sha256", "includes_sha256"))
        if now - self._health_at >= HEALTH_S or news != self._news:
            self._health_at, self._news = now, news
            health = self._unit.health() | {"instance": self._instance}
            self._publish(session, "health", msgspec.json.encode(health))


def _unannounced(reading: Reading) -> list[Alarm]:
    changed = {alarm.id for alarm in reading.alarm_changes}
    earlier = (alarm for alarm in reading.open_alarms if alarm.id not in changed)
    return [msgspec.structs.replace(alarm, state="change") for alarm in earlier]


output = Mqtt
