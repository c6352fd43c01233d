"""An MQTT broker's URL, with its credentials."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote

from breathcam.errors import InputError, reason
from breathcam.text.credentials import credential, read_secret
from breathcam.text.urls import hide_secrets, number, split_address, split_options, switch

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
TLS_OPTIONS = ("ca", "cert", "key")
OPTIONS = (
    *TLS_OPTIONS,
    "password_file",
    "spool_days",
    "discovery",
    "client_id",
    "max_per_s",
    "path",
    "commands",
    "settings",
)
USUAL_PATH = re.compile(r"/(mqtt|ws)(?=/|$)")  # as brokers' makers write their WebSocket URLs


@dataclass(frozen=True)
class Broker:
    name: str
    host: str
    port: int
    prefix: str
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    spool_days: float
    discovery: str | None  # Home Assistant's prefix
    client_id: str | None
    max_per_s: float
    websocket: str | None  # its path
    commands: bool
    settings: bool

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
        secure, path = address.scheme in ("mqtts", "wss"), address.path.partition("?")[0]
        if not secure and options.keys() & TLS_OPTIONS:
            raise InputError(f"{shown}: certificates need {address.scheme}s://")
        websocket = None
        if address.scheme.startswith("ws"):
            usual = None if "path" in options else USUAL_PATH.match(path)
            websocket = usual[0] if usual else f"/{options.get('path', 'mqtt').lstrip('/')}"
            path = path[usual.end() :] if usual else path
        elif "path" in options:
            raise InputError(f"{shown}: path is for ws:// and wss://")
        for key in options.keys() & ("client_id", "path"):
            if not re.fullmatch(r"[!-~]{1,256}", options[key]):
                raise InputError(
                    f"{shown}: {key} must be up to 256 plain characters, with no space"
                )
        if options.get("password_file", os.devnull) != os.devnull and not address.user:
            raise InputError(f"{shown}: a password needs a user, as in mqtt://user@host")
        discovery = options.get("discovery", "homeassistant")
        host, port = address.host.lower(), address.port or PORTS[address.scheme]
        return cls(
            f"{address.scheme}://{host}:{port}",
            host,
            port,
            _check_prefix(unquote(path).strip("/") or "breathcam"),
            address.user or None,
            read_secret(options.get("password_file"), "mqtt-password") if address.user else None,
            _tls(options) if secure else None,
            number(options, "spool_days", 7, 1e-4, 365),
            None if discovery.lower() in ("off", "false", "0") else _check_prefix(discovery),
            options.get("client_id"),
            number(options, "max_per_s", 1e6, 1, 1e6),
            websocket,
            switch(options, "commands"),
            switch(options, "settings"),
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
        if path:  # from Python 3.13 on, this refuses a home-made CA that states no key usage
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if "cert" in options:
            key = options.get("key") or credential("mqtt-key")
            path = f"{options['cert']} with the key {key or 'in it'}"
            context.load_cert_chain(options["cert"], key, password="")  # never prompt
        elif "key" in options:
            raise InputError("a client key needs its certificate too: add cert=FILE")
    except OSError as error:
        raise InputError(f"cannot load the certificate {path}: {reason(error)}") from error
    return context
