"""Between a broker's URL and the page's fields for it."""

import os
import re
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import msgspec

from breathcam.errors import InputError
from breathcam.outputs import is_broker
from breathcam.text.urls import Address, split_address

HOST = re.compile(r"[A-Za-z0-9_.-]{1,253}|[0-9A-Fa-f:.]{2,45}")
KEPT_OPTION = re.compile(r"(?i)(?<=[?&])(?:spool_days|discovery|max_per_s|commands|settings)=[^&]*")
Line = Annotated[str, msgspec.Meta(pattern=r"\A[^\x00-\x1f\x7f\ufffd]{0,256}\Z")]


class Broker(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: str = ""  # empty for none
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] | None = None
    user: Line = ""
    tls: bool = False


def tidied(broker: Broker) -> Broker:
    """As people type an address: with spaces around it, its port, or its scheme."""
    host, user = broker.host.strip(), broker.user.strip()
    scheme, _, rest = host.rpartition("://")
    if not host or (HOST.fullmatch(host) and host.count(":") != 1):
        return msgspec.structs.replace(broker, host=host, user=user)
    address = split_address(f"mqtt://{rest.removesuffix('/')}")
    plain = address and not address.path and address.user is None and HOST.fullmatch(address.host)
    if not (address and plain and scheme.lower() in ("", "mqtt", "mqtts", "tcp")):
        raise InputError("write the broker's address as its name or IP address, and any :port")
    tls = broker.tls or scheme.lower() == "mqtts"
    return Broker(address.host, address.port or broker.port, user, tls)


def _address(out: tuple[str, ...]) -> Address | None:
    return next(map(split_address, filter(is_broker, out)), None)


def broker_of(out: tuple[str, ...]) -> Broker:
    if not (address := _address(out)):
        return Broker()
    return Broker(
        address.host, address.port, address.user or "", address.scheme in ("mqtts", "wss")
    )


def url_of(broker: Broker, secret: Path | None, out: tuple[str, ...]) -> str:
    """The broker's URL. A new host or user never inherits the old password."""
    if not broker.host:
        return ""
    if secret and not broker.user:
        raise InputError("a password needs a user name")
    before = _address(out)
    prefix, _, query = (before.path if before else "").partition("?")
    scheme = "mqtts" if broker.tls else "mqtt"
    options = KEPT_OPTION.findall(f"?{query}")
    same = before and msgspec.structs.replace(broker_of(out), port=broker.port) == broker
    if before and same:  # only its port or its password is new
        scheme, options = before.scheme, list(filter(None, query.split("&")))
    if secret or not same:
        options = [one for one in options if not one.lower().startswith("password_file=")]
        options.append(f"password_file={quote(str(secret.absolute() if secret else os.devnull))}")
    path = f"{prefix}?{'&'.join(options)}".removesuffix("?")
    return Address(scheme, broker.host, broker.port, path, broker.user or None, None).url(
        login=True
    )
