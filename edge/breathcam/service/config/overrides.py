"""What the page or MQTT has saved, laid over the config. The later edit of a key wins."""

import hashlib
import logging
import re
import secrets
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec
from msgspec import UNSET, UnsetType

from breathcam import defaults
from breathcam.errors import InputError
from breathcam.features.boxes import check_ignored, check_zones
from breathcam.outputs import is_alert, is_broker, is_page
from breathcam.outputs.unit import Stale
from breathcam.service.config.broker_form import Broker, Line, broker_of, tidied, url_of
from breathcam.service.config.file import find_config, read_values
from breathcam.service.config.settings import OWN_SECRET, Config, Values, laid_over, refuse
from breathcam.text.files import read_bytes, write_secret
from breathcam.text.stored import recall, store
from breathcam.text.urls import split_address

log = logging.getLogger(__name__)

LIMITS = ("rate_high", "rate_low")
PLAIN = ("zones", "ignore", "age", "timezone", *LIMITS)  # which the form has as the config does
OUTPUTS = ("broker", "password", "earlier_password", "add_alert", "remove_alert", "link")
MAX_ALERTS = 8
UNDONE_BROKERS = 8
LINK = re.compile(r"https?://[\w.:\[\]-]+/")


class Form(msgspec.Struct, forbid_unknown_fields=True):
    """All that can be set. No field can name a file, a model or a command."""

    zones: dict[str, list[float]] | None = None
    renamed: dict[str, str] | None = None  # of the zones, from the old name to the new
    ignore: list[list[float]] | None = None
    age: str | None = None
    timezone: Line | None = None
    rate_high: float | UnsetType | None = UNSET
    rate_low: float | UnsetType | None = UNSET
    broker: Broker | None = None
    password: Line = ""
    earlier_password: bool = False  # undoes one that was typed
    add_alert: str = ""  # an Apprise URL
    remove_alert: str = ""  # its id
    link: Line = ""  # the page's address, as the browser has it
    revisions: dict[str, str] = {}  # of the settings that were changed, as they were read


class ConfigOverrides:
    def __init__(self, base: Config, note: Callable[[str], None] | None = None) -> None:
        self._base = base
        self._folder = base.folder
        self._path = self._folder / f"page-{base.device}.json"
        self._values: Values = {}
        self.config = base
        # The pairs of an old and a new name at the last change. None if it did not say.
        self.renamed: tuple[tuple[str, str], ...] | None = None
        # So that going back to a broker brings back its password, whose file has been deleted.
        self._earlier: deque[tuple[str, dict[str, bytes]]] = deque(maxlen=UNDONE_BROKERS)
        try:
            self._load()
        except InputError as error:
            if not note:
                raise
            note(f"What the page saved is not used: {error}.")

    def shown(self) -> dict[str, object]:
        """The form as it stands. It never holds a secret."""
        config, form = self.config, self._form()
        whole = form | {"broker": list(filter(is_broker, config.out))}  # a new password's file too
        return form | {
            "people": self._base.people,
            "alerts": [self._describe(url) for url in config.outputs if is_alert(url)],
            "age_is_set": "age" in self._values or config.age != defaults.AGE,
            "revisions": {key: _hashed(value) for key, value in whole.items()},
        }

    def page(self) -> str | None:
        """Where a phone can open the page, if there is one."""
        for address in filter(None, map(split_address, filter(is_page, self.config.outputs))):
            if "ingress=" not in address.path:
                anywhere = address.host in ("0.0.0.0", "::")
                host = (
                    f"{socket.gethostname().partition('.')[0]}.local" if anywhere else address.host
                )
                port = address.port or defaults.PAGE_PORTS[address.scheme]
                return (
                    self._values.get("link")
                    or address._replace(host=host, port=port, path="/").url()
                )
        return None

    def change(self, data: bytes, outputs: bool = True) -> Config:
        """Applies the whole form, or nothing if any of it is refused."""
        form, files = self._read(data, outputs), dict[str, bytes]()
        values = self._values | self._plain(form)
        values = self._with_alerts(self._with_broker(values, form, files), form, files)
        config, before = self._laid_over(values), _secrets_in(self._values)
        for name, secret in files.items():
            write_secret(self._folder / name, secret)
        over = {key: self._digest(key) for key in values}
        store(self._path, {"values": values, "over": over, "source": self._digest("source")})
        if (url := self._values.get("broker")) and url != values.get("broker"):
            with suppress(InputError):
                own = {name: read_bytes(self._folder / name, 4096) for name in _secrets_in(url)}
                self._earlier.appendleft((url, own))
        for name in before - _secrets_in(values):
            (self._folder / name).unlink(missing_ok=True)
        self.renamed = None if form.renamed is None else tuple(form.renamed.items())
        self._values, self.config = values, config
        return config

    def _read(self, data: bytes, outputs: bool) -> Form:
        try:
            form = msgspec.json.decode(data, type=Form)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"that cannot be saved: {error}") from error
        if not outputs and any(getattr(form, key) for key in OUTPUTS):
            raise InputError("the broker and the alerts can only be changed on the page")
        revisions: Any = self.shown()["revisions"]
        if stale := [key for key, old in form.revisions.items() if revisions.get(key, old) != old]:
            raise Stale(f"someone has changed the {' and '.join(stale)} since this form was read")
        return form

    def _plain(self, form: Form) -> Values:
        """The plain settings that differ. The age is always kept, to record that someone chose
        it."""
        shown = msgspec.json.decode(msgspec.json.encode(self._form()), type=Form)
        given = {key: getattr(form, key) for key in PLAIN}
        given = {k: v for k, v in given.items() if v is not (UNSET if k in LIMITS else None)}
        return {k: v for k, v in given.items() if v != getattr(shown, k) or k == "age"}

    def _with_broker(self, values: Values, form: Form, files: dict[str, bytes]) -> Values:
        now = broker_of(self.config.out)
        broker = tidied(form.broker) if form.broker else now
        if form.password and broker.host:
            files[name := f"page-{secrets.token_hex(6)}.secret"] = form.password.encode()
            return values | {"broker": url_of(broker, self._folder / name, self.config.out)}
        if broker == now and not form.earlier_password:
            return values
        for url, own in self._earlier:
            if broker_of((url,)) == broker:
                files |= own
                return values | {"broker": url}
        if broker == broker_of(self._base.out):
            return {key: value for key, value in values.items() if key != "broker"}
        return values | {"broker": url_of(broker, None, self.config.out)}

    def _with_alerts(self, values: Values, form: Form, files: dict[str, bytes]) -> Values:
        if not (form.add_alert or form.remove_alert):
            return values
        from breathcam.outputs.alerts.recipients import alert_id, check_typed

        urls = [url for url in values.get("alerts", ()) if alert_id(url) != form.remove_alert]
        if form.add_alert:
            typed = check_typed(form.add_alert)
            if alert_id(f"alert:{typed}") not in map(
                alert_id, filter(is_alert, self.config.outputs)
            ):
                files[name := f"page-{secrets.token_hex(6)}.secret"] = typed.encode()
                urls.append(f"alert:?url_file={quote(str((self._folder / name).absolute()))}")
        if len(urls) > MAX_ALERTS:
            raise InputError(f"the page can add at most {MAX_ALERTS} recipients")
        return (
            values | {"alerts": urls} | ({"link": form.link} if LINK.fullmatch(form.link) else {})
        )

    def _describe(self, url: str) -> dict[str, object]:
        from breathcam.outputs.alerts.recipients import alert_id, service_of

        removable = url in self._values.get("alerts", ())
        return {"id": alert_id(url), "service": service_of(url), "removable": removable}

    def _form(self) -> dict[str, object]:
        config = self.config
        return {
            "zones": check_zones(config.zones),
            "ignore": check_ignored(config.ignore, {}),
            "age": config.age,
            "timezone": config.timezone or "",
            "rate_high": config.rate_high,
            "rate_low": config.rate_low,
            "broker": broker_of(config.out),
        }

    def _load(self) -> None:
        stored = recall(self._path)
        # A clip that is tried by hand must not reach the unit's broker.
        has_page = any(map(is_page, self._base.out))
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
        """A hash of the config's own value, by which a later edit of the config is noticed."""
        base = self._base
        own: dict[str, Any] = {"broker": list(filter(is_broker, base.out))}
        own |= {"zones": (base.zones, base.people), "alerts": None, "link": None}
        return _hashed(own[key] if key in own else getattr(base, key))

    def _laid_over(self, values: Values) -> Config:
        new: Values = {key: values[key] for key in PLAIN if key in values}
        if new.get("timezone") == "":  # the system's again
            new["timezone"] = None
        if self._base.people and not values.get("zones"):  # with no zone, people are found again
            new.pop("zones", None)
        urls = list(self._base.out)
        if "broker" in values:
            at = next((at for at, url in enumerate(urls) if is_broker(url)), len(urls))
            urls[at : at + 1] = [values["broker"]]
        new["out"] = tuple(filter(None, [*urls, *values.get("alerts", ())])) or ("-",)
        # Both limits go at once, since one may pass where the other was.
        sound = msgspec.structs.asdict(self._base) | dict.fromkeys(new.keys() & LIMITS)
        return Config(**laid_over(sound, new, refuse))


def unit_timezone(path: Path | None, state_dir: Path) -> str | None:
    """The time zone of the config or the page. A fault in either must not stop a report."""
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


def _secrets_in(values: object) -> set[str]:
    """The names of the page's secret files that these settings refer to."""
    return set(OWN_SECRET.findall(str(values)))
