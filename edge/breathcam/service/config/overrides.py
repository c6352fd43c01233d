"""What the page has saved, laid over the config. Of the two, the later edit of a key wins."""

import hashlib
import logging
import os
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import msgspec

from breathcam.errors import InputError
from breathcam.monitor.zones import check_ignored, check_zones
from breathcam.outputs import is_broker
from breathcam.outputs.output import Stale
from breathcam.service.config.file import find_config, read_values
from breathcam.service.config.settings import Config, Values, laid_over, refuse
from breathcam.text.files import write_secret
from breathcam.text.stored import recall, store
from breathcam.text.urls import Address, split_address, split_scheme

log = logging.getLogger(__name__)

PLAIN = ("zones", "ignore", "age", "timezone")  # which the form has as the config does
HOST = re.compile(r"[A-Za-z0-9_.-]{1,253}|[0-9A-Fa-f:.]{2,45}")
KEPT_OPTION = re.compile(r"(?i)(?<=[?&])(?:spool_days|discovery|max_per_s|commands)=[^&]*")
Line = Annotated[str, msgspec.Meta(pattern=r"\A[^\x00-\x1f\x7f\ufffd]{0,256}\Z")]


class Broker(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: str = ""  # empty for none
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] | None = None
    user: Line = ""
    tls: bool = False


class Form(msgspec.Struct, forbid_unknown_fields=True):
    """All that the page can set. No field can name a file, a model or a command."""

    zones: dict[str, list[float]] | None = None
    ignore: list[list[float]] | None = None
    age: str | None = None
    timezone: Line | None = None
    broker: Broker | None = None
    password: Line = ""
    revisions: dict[str, str] = {}  # of the settings that were changed, as they were read


class ConfigOverrides:
    def __init__(self, base: Config, note: Callable[[str], None] | None = None) -> None:
        self._base = base
        self._folder = base.folder
        self._path = self._folder / f"page-{base.device}.json"
        self._values: Values = {}
        self.config = base
        try:
            self._load()
        except InputError as error:
            if not note:
                raise
            note(f"What the page saved is not used: {error}.")

    def shown(self) -> dict[str, object]:
        """The form as it stands. It never holds a password."""
        config, form = self.config, self._form()
        whole = form | {"broker": list(filter(is_broker, config.out))}  # a new password's file too
        revisions = {key: _hashed(value) for key, value in whole.items()}
        return form | {"people": self._base.people, "revisions": revisions}

    def change(self, data: bytes) -> Config:
        try:
            form = msgspec.json.decode(data, type=Form)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"that cannot be saved: {error}") from error
        revisions: Any = self.shown()["revisions"]
        if stale := [key for key, old in form.revisions.items() if revisions.get(key, old) != old]:
            raise Stale(f"someone has changed the {' and '.join(stale)} since this form was read")
        shown = msgspec.json.decode(msgspec.json.encode(self._form()), type=Form)
        given = {key: getattr(form, key) for key in PLAIN}
        new = {k: v for k, v in given.items() if v is not None and v != getattr(shown, k)}
        broker = _tidied(form.broker) if form.broker else shown.broker or Broker()
        secret = self._folder / f"page-{secrets.token_hex(6)}.secret" if form.password else None
        if broker != shown.broker or secret:
            new["broker"] = _url(broker, secret, self.config.out)
        values = self._values | new
        config = self._laid_over(values)
        if secret and broker.host:
            write_secret(secret, form.password.encode())
        over = {key: self._digest(key) for key in values}
        store(self._path, {"values": values, "over": over, "source": self._digest("source")})
        for name in re.findall(r"page-\w+\.secret", self._values.get("broker", "")):
            if name not in values["broker"]:
                (self._folder / name).unlink(missing_ok=True)
        self._values, self.config = values, config
        return config

    def _form(self) -> dict[str, object]:
        config = self.config
        return {
            "zones": check_zones(config.zones),
            "ignore": check_ignored(config.ignore, {}),
            "age": config.age,
            "timezone": config.timezone or "",
            "broker": _broker_of(config.out),
        }

    def _load(self) -> None:
        stored = recall(self._path)
        # A clip that is tried by hand must not reach the unit's broker.
        has_page = any(split_scheme(url)[0] == "http" for url in self._base.out)
        if not (stored and (has_page or stored.get("source") == self._digest("source"))):
            return
        try:
            values = {
                k: v for k, v in stored["values"].items() if stored["over"][k] == self._digest(k)
            }
            self._values, self.config = values, self._laid_over(values)
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{self._path} is damaged; move it away") from error
        if values:
            log.info("%s: using the page's %s", self._base.device, ", ".join(values))

    def _digest(self, key: str) -> str:
        """Of the config's own value, by which a later edit of it is noticed."""
        base = self._base
        own: dict[str, Any] = {"broker": list(filter(is_broker, base.out))}
        own["zones"] = base.zones, base.people
        return _hashed(own[key] if key in own else getattr(base, key))

    def _laid_over(self, values: Values) -> Config:
        new: Values = {key: values[key] for key in PLAIN if key in values}
        if new.get("timezone") == "":  # the system's again
            new["timezone"] = None
        if self._base.people and not values.get("zones"):  # with no zone, people are found again
            new.pop("zones", None)
        if "broker" in values:
            urls = list(self._base.out)
            at = next((at for at, url in enumerate(urls) if is_broker(url)), len(urls))
            urls[at : at + 1] = [values["broker"]]
            new["out"] = tuple(filter(None, urls)) or ("-",)
        return Config(**laid_over(msgspec.structs.asdict(self._base), new, refuse))


def unit_timezone(path: Path | None, state_dir: Path) -> str | None:
    """That of the config or the page. A fault in either must not stop a report."""
    values: Values = {}
    with suppress(InputError):
        values = read_values(path, lambda *_: None) if (path := path or find_config()) else {}
    own = values.get("timezone")
    for saved in sorted(state_dir.glob("page-*.json")):
        with suppress(InputError, LookupError, TypeError):
            if (stored := recall(saved))["over"]["timezone"] == _hashed(own):
                return stored["values"]["timezone"]
    return own


def _hashed(value: object) -> str:
    return hashlib.sha256(msgspec.json.encode(value)).hexdigest()[:8]


def _tidied(broker: Broker) -> Broker:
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


def _broker_of(out: tuple[str, ...]) -> Broker:
    if not (address := _address(out)):
        return Broker()
    return Broker(
        address.host, address.port, address.user or "", address.scheme in ("mqtts", "wss")
    )


def _url(broker: Broker, secret: Path | None, out: tuple[str, ...]) -> str:
    """Another host or user gets only the password that came with the change."""
    if not broker.host:
        return ""
    if secret and not broker.user:
        raise InputError("a password needs a user name")
    before = _address(out)
    prefix, _, query = (before.path if before else "").partition("?")
    scheme = "mqtts" if broker.tls else "mqtt"
    options = KEPT_OPTION.findall(f"?{query}")
    same = before and msgspec.structs.replace(_broker_of(out), port=broker.port) == broker
    if before and same:  # only its port or its password is new
        scheme, options = before.scheme, list(filter(None, query.split("&")))
    if secret or not same:
        options = [one for one in options if not one.lower().startswith("password_file=")]
        options.append(f"password_file={quote(str(secret.absolute() if secret else os.devnull))}")
    path = f"{prefix}?{'&'.join(options)}".removesuffix("?")
    return Address(scheme, broker.host, broker.port, path, broker.user or None, None).url(
        login=True
    )
