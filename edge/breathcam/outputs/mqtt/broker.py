"""The connection to an MQTT broker: its URL, its credentials, and reconnecting for ever."""

import queue
import socket
import ssl
import threading
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Trouble, credential, read_secret
from breathcam.text.urls import hide_secrets, number, split_address, split_options

OPTIONS = ("ca", "cert", "key", "password_file", "spool_days", "discovery")
KEEPALIVE_S = 15
CONNECT_S = 5.0
RETRY_S = (0.5, 10.0)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    spool_days: float
    discovery: str | None  # Home Assistant's prefix

    @classmethod
    def parse(cls, url: str) -> "Broker":
        shown, address = hide_secrets(url), split_address(url)
        if not address:
            raise InputError(f"{shown}: write it as mqtt://[user@]host[:port][/prefix]")
        if address.password is not None:
            raise InputError(
                f"{shown}: a URL shows in ps; give the password by ?password_file=FILE"
            )
        _, options = split_options(url, OPTIONS)
        secure = address.scheme == "mqtts"
        if not secure and options.keys() & {"ca", "cert", "key"}:
            raise InputError(f"{shown}: certificates need mqtts://")
        if "password_file" in options and not address.user:
            raise InputError(f"{shown}: a password needs a user, as in mqtt://user@host")
        discovery = options.get("discovery", "homeassistant")
        return cls(
            address.host.lower(),
            address.port or (8883 if secure else 1883),
            _check_prefix(unquote(address.path.partition("?")[0]).strip("/") or "breathcam"),
            address.user or None,
            read_secret(options.get("password_file"), "mqtt-password") if address.user else None,
            _tls(options) if secure else None,
            number(options, "spool_days", 7, 1e-4, 365),
            None if discovery.lower() in ("off", "false", "0") else _check_prefix(discovery),
        )


def _check_prefix(prefix: str) -> str:
    levels = prefix.split("/")
    if set(prefix) & set("+#$") or not (prefix.isprintable() and all(levels)) or len(prefix) > 200:
        raise InputError(f"the prefix {prefix!r} would break a topic; leave out + # $ and //")
    return prefix


def _tls(options: dict[str, str]) -> ssl.SSLContext:
    path = options.get("ca")
    try:
        context = ssl.create_default_context(cafile=path)
        if "cert" in options:
            key = options.get("key") or credential("mqtt-key")
            path = f"{options['cert']} with the key {key or 'in it'}"
            context.load_cert_chain(options["cert"], key, password="")  # never prompt
        elif "key" in options:
            raise InputError("a client key needs its certificate too: add cert=FILE")
    except OSError as error:
        raise InputError(f"cannot load the certificate {path}: {reason(error)}") from error
    return context


class Session:
    """One connection. Each gets a new client, because paho would send what the last one left
    unacknowledged to its old topic, where a stale rate would look live."""

    def __init__(self, broker: Broker, client_id: str, will: str | None = None) -> None:
        self.acknowledged: queue.SimpleQueue[int] = queue.SimpleQueue()
        self.ended = threading.Event()
        self.wants_discovery = True
        self._broker = broker
        self._answered = threading.Event()
        self._refusal: str | None = "the broker did not answer"
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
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
        if self._broker.discovery:
            self._client.subscribe(f"{self._broker.discovery}/status")

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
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

    def _on_connect(self, _: Client, __: Any, ___: Any, code: Any, ____: Any) -> None:
        denied = code.value in (134, 135)
        advice = "; check the user name and password" if denied else ""
        self._refusal = f"the broker refused us ({code}){advice}" if code.is_failure else None
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self._answered.is_set():
            advice = "the client certificate" if self._broker.tls else "whether it needs mqtts://"
            self._refusal = f"the broker hung up; check {advice}"
            self._answered.set()
        self.ended.set()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self.wants_discovery |= message.payload == b"online"


class Link:
    """Keeps a session open, in a thread, since connecting can block for many seconds."""

    def __init__(self, name: str, broker: Broker, client_id: str, will: str) -> None:
        self.session: Session | None = None
        self.tried = threading.Event()
        self._stop = threading.Event()
        self._trouble = Trouble(name)
        arguments = broker, client_id, will
        threading.Thread(target=self._run, args=arguments, name="mqtt link", daemon=True).start()

    def _run(self, broker: Broker, client_id: str, will: str) -> None:
        delay_s = RETRY_S[0]
        while not self._stop.is_set():
            session = Session(broker, client_id, will)
            try:
                session.connect()
            except InputError as error:
                self._trouble.report(f"{error}; keeping readings until it works")
                delay_s = min(1.5 * delay_s, RETRY_S[1])
            else:
                self._trouble.clear()
                self.session, delay_s = session, RETRY_S[0]
                self.tried.set()
                session.ended.wait()
                self.session = None
                session.close()
            self.tried.set()
            self._stop.wait(delay_s)

    def close(self) -> None:
        self._stop.set()
        if session := self.session:
            session.close()
