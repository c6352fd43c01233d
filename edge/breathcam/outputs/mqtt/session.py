"""One connection to a broker."""

import queue
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from breathcam.errors import InputError, reason
from breathcam.outputs.mqtt.broker import Broker

KEEPALIVE_S = 30  # the least that AWS IoT accepts
CONNECT_S = 5.0
MARGIN = 1.1  # on the gap between messages, since a network bunches them
MAX_WAITING = 100  # messages to us


class Session:
    """One connection. Each gets a new client, because paho would send what the last one left
    unacknowledged to its old topic, where a stale rate would look live."""

    def __init__(self, broker: Broker, client_id: str, will: str | None = None) -> None:
        self.acknowledged: queue.SimpleQueue[int] = queue.SimpleQueue()
        self.ended = threading.Event()
        self.received: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self.is_subscribed = False  # the broker has answered since `once`
        self._free_at = 0.0
        self._broker, self._topics = broker, list[str]()
        self._answered = threading.Event()
        self._refusal: str | None = "the broker did not answer"
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            transport="websockets" if broker.websocket else "tcp",
            reconnect_on_failure=False,
        )
        if broker.websocket:
            client.ws_set_options(broker.websocket)
        client.connect_timeout = CONNECT_S
        client.max_inflight_messages_set(0)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if will:
            client.will_set(will, "offline", qos=1, retain=True)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_publish = lambda _, __, mid, *___: self.acknowledged.put(mid)
        client.on_message = self._on_message
        self._client = client

    def connect(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            problem = f"the broker's certificate is not trusted ({error.verify_message})"
            raise InputError(f"{problem}; check ca=, the host name and the clock") from error
        except ssl.SSLError as error:
            raise InputError(
                f"TLS failed ({error.reason}); check the port and certificate"
            ) from error
        except (socket.gaierror, UnicodeError) as error:
            raise InputError("the broker's name does not resolve; try its IP address") from error
        except OSError as error:
            raise InputError(f"cannot reach the broker ({reason(error)})") from error
        self._client.loop_start()
        self._answered.wait(CONNECT_S)
        if self._refusal:
            refusal = self._refusal
            self.close()
            raise InputError(refusal)

    def subscribe(self, *topics: str) -> None:
        self._client.subscribe([(topic, 0) for topic in topics])

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """It waits for as long as `max_per_s` asks."""
        if (early_s := self._free_at - time.monotonic()) > 0:
            self.ended.wait(early_s)
        self._free_at = time.monotonic() + MARGIN / self._broker.max_per_s
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def close(self) -> None:
        client = self._client
        client.disconnect()
        self.ended.wait(0.5)
        self.ended.set()
        if stalled := client.socket():  # it would wait for its keep-alive
            stalled.close()
        # paho keeps two more sockets until the client is freed, which these cycles would put off.
        client.on_connect = client.on_disconnect = client.on_publish = client.on_message = None
        client.on_subscribe = None
        for topic in self._topics:
            client.message_callback_remove(topic)

    def _on_connect(self, _: Client, __: Any, ___: Any, code: Any, ____: Any) -> None:
        denied = code.value in (134, 135)
        advice = "; check the user name and password" if denied else ""
        self._refusal = f"the broker refused us ({code}){advice}" if code.is_failure else None
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self._answered.is_set():
            advice = "the client certificate" if self._broker.tls else "whether it needs TLS"
            self._refusal = f"the broker hung up; check {advice}, and that it retains messages"
            self._answered.set()
        self.ended.set()

    def on(self, topic: str, take: Callable[[MQTTMessage], None]) -> None:
        """Subscribe, and have its messages taken at once, in the connection's own thread."""
        self._client.message_callback_add(topic, lambda _, __, message: take(message))
        self._topics.append(topic)
        self.subscribe(topic)

    def once(self, topic: str, note: Callable[[], None]) -> None:
        """Like `on`, but unsubscribes after the first message."""

        def take(_: MQTTMessage) -> None:
            self._client.unsubscribe(topic)
            note()

        self._client.on_subscribe = lambda *_: setattr(self, "is_subscribed", True)
        self.on(topic, take)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if self.received.qsize() < MAX_WAITING:
            self.received.put(message)
