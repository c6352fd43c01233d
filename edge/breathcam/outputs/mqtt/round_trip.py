"""A test message for `doctor`, since a broker acknowledges even what its ACL discards."""

import queue
import secrets
import time
from contextlib import closing, suppress

from breathcam.errors import InputError
from breathcam.outputs.mqtt.broker import Broker
from breathcam.outputs.mqtt.session import Session

ECHO_S = 3.0


def try_round_trip(broker: Broker, client_id: str, topics: list[str]) -> str:
    session = Session(broker, client_id)
    session.connect()
    with closing(session):
        for topic in topics:
            if not _comes_back(session, topic, retain=False):
                raise InputError(
                    f"the broker lets us connect, but what we publish on {topic} does not come "
                    f"back; let this user write and read {topic.rpartition('/')[0]}/#"
                )
        kept = _comes_back(session, topics[0], retain=True)
        session.publish(topics[0], b"", retain=True)
        if not kept:
            raise InputError(
                "the broker refuses retained messages, which say whether a unit is online; "
                "allow them (retain_available in Mosquitto)"
            )
    return "a message and a retained one came back"


def _comes_back(session: Session, topic: str, retain: bool) -> bool:
    token, deadline = secrets.token_hex(4).encode(), time.monotonic() + ECHO_S
    session.subscribe(topic)
    mid = session.publish(topic, token, retain)
    with suppress(queue.Empty):
        while session.acknowledged.get(timeout=max(0, deadline - time.monotonic())) != mid:
            pass
        if retain:
            session.subscribe(topic)  # which brings what is retained
        while True:
            message = session.received.get(timeout=max(0, deadline - time.monotonic()))
            if (message.payload, message.retain) == (token, retain):
                return True
    return False
