"""MQTT: live readings, the backlog of an outage, events, health and discovery."""

import hashlib
import logging
import math
import time
from collections import deque

import msgspec

from breathcam.outputs.events import Events
from breathcam.outputs.mqtt.broker import Broker, Link, Session
from breathcam.outputs.mqtt.home_assistant import discovery
from breathcam.outputs.mqtt.spool import Row, Spool
from breathcam.outputs.output import STALE_S, Output, Unit
from breathcam.reading import Reading

log = logging.getLogger(__name__)

HEALTH_S = 30
ACK_S = 2.0  # unacknowledged for this long, a reading goes to the spool
FLUSH_S = 2.0  # with ACK_S, the most that a power cut can lose
STALLED_S = 10.0
BATCH = 100  # a longer one would hold up live readings on a thin link
CLOSING_S = 2.0


class Mqtt(Output):
    patient = True

    def __init__(self, url: str, unit: Unit) -> None:
        self._broker = broker = Broker.parse(url)
        self._unit = unit
        self.name = f"{'mqtts' if broker.tls else 'mqtt'}://{broker.host}:{broker.port}"
        self._base = f"{broker.prefix}/{unit.device}"
        address = f"{broker.host}:{broker.port}/{self._base}"
        self._id = hashlib.sha256(address.encode()).hexdigest()[:12]
        self._session: Session | None = None
        self._happenings = Events()
        self._events: deque[Row] = deque(maxlen=1000)  # not yet acknowledged
        self._unacknowledged: dict[int, float] = {}  # when each message was sent
        self._live: dict[int, Row] = {}
        self._sent_events: dict[int, Row] = {}
        self._batch: set[int] = set()
        self._mark: int | None = None
        self._health_at = self._flushed_at = -math.inf

    def probe(self) -> str:
        session = Session(self._broker, f"breathcam-doctor{self._id[:6]}")
        session.connect()
        session.close()
        return "the broker accepts us"

    def open(self) -> None:
        limit = round(self._broker.spool_days * 86400 * len(self._unit.zones))
        self._spool = Spool(self._unit.state_dir / f"spool-{self._id}.sqlite", limit)
        will = f"{self._base}/availability"
        self._link = Link(self.name, self._broker, f"breathcam-{self._id}", will)
        self._first_try_until = time.monotonic() + ACK_S

    def write(self, reading: Reading, waited_s: float) -> None:
        self._link.tried.wait(max(0, self._first_try_until - time.monotonic()))
        session = self._sync()
        self._events += [(e.zone, msgspec.json.encode(e)) for e in self._happenings.of(reading)]
        row = reading.zone, reading.to_json(self._unit.waveform)
        stale = self._unit.real_time and waited_s > STALE_S
        overdue = self._overdue_s() >= ACK_S
        if overdue:
            self._hold_live()  # first, so that the spool is in order
        if session and not (stale or overdue):
            self._live[self._publish(session, f"{reading.zone}/reading", row[1])] = row
        else:
            self._spool.add(row)

    def idle(self) -> None:
        session, now = self._sync(), time.monotonic()
        if session and self._overdue_s() >= STALLED_S:
            session.ended.set()
        elif session:
            self._send_notices(session, now)
            self._send_backlog(session)
        if now - self._flushed_at >= FLUSH_S:
            self._flushed_at = now
            self._spool.flush()

    def health(self) -> dict[str, int]:
        return {"spool_depth": len(self._spool), "spool_dropped": self._spool.dropped}

    def close(self) -> None:
        self._spool.flush()
        self._link.tried.wait(max(0, self._first_try_until - time.monotonic()))
        until = time.monotonic() + CLOSING_S
        self.idle()
        while self._session and (self._unacknowledged or self._spool) and time.monotonic() < until:
            time.sleep(0.01)
            self.idle()
        if self._session:  # a clean disconnect sends no will
            self._publish(self._session, "availability", b"offline", retain=True)
            while self._sync() and self._unacknowledged and time.monotonic() < until + 0.5:
                time.sleep(0.01)
        self._hold_live()
        self._spool.close()
        self._link.close()
        if self._spool:
            log.warning("%s: %d readings are kept for the next run", self.name, len(self._spool))

    def _sync(self) -> Session | None:
        """Take in acknowledgements, and start afresh if the connection has changed."""
        while self._session and not self._session.acknowledged.empty():
            mid = self._session.acknowledged.get()
            self._unacknowledged.pop(mid, None)
            self._live.pop(mid, None)
            self._batch.discard(mid)
            if (event := self._sent_events.pop(mid, None)) and event in self._events:
                self._events.remove(event)
        if self._mark is not None and not self._batch:
            self._spool.remove(self._mark)
            self._mark = None
        if self._overdue_s() >= ACK_S:
            self._hold_live()
        session = self._link.session
        if session is not self._session:
            self._hold_live()
            self._unacknowledged, self._sent_events, self._batch = {}, {}, set()
            self._session, self._mark, self._health_at = session, None, -math.inf
            if session:
                self._publish(session, "availability", b"online", retain=True)
        return session

    def _publish(self, session: Session, topic: str, payload: bytes, retain: bool = False) -> int:
        mid = session.publish(f"{self._base}/{topic}", payload, retain)
        self._unacknowledged[mid] = time.monotonic()
        return mid

    def _overdue_s(self) -> float:
        now = time.monotonic()
        return now - next(iter(self._unacknowledged.values()), now)

    def _hold_live(self) -> None:
        for row in self._live.values():
            self._spool.add(row)
        self._live.clear()

    def _send_notices(self, session: Session, now: float) -> None:
        for event in self._events:
            if event not in self._sent_events.values():
                self._sent_events[self._publish(session, f"{event[0]}/event", event[1])] = event
        if self._broker.discovery and session.wants_discovery:
            session.wants_discovery = False
            session.publish(*discovery(self._broker.discovery, self._base, self._unit), retain=True)
        if now - self._health_at >= HEALTH_S:
            self._health_at = now
            self._publish(session, "health", msgspec.json.encode(self._unit.health()))

    def _send_backlog(self, session: Session) -> None:
        if self._mark is None and self._spool and self._overdue_s() < ACK_S:
            rows, self._mark = self._spool.peek(BATCH)
            self._batch = {self._publish(session, f"{zone}/backlog", data) for zone, data in rows}


output = Mqtt
