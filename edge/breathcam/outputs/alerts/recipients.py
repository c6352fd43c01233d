"""The recipients that an Apprise URL names, one by one. The URL is a secret."""

import copy
import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from breathcam.errors import InputError, require
from breathcam.outputs.alerts import request
from breathcam.outputs.alerts.messages import Message
from breathcam.text.credentials import read_secret
from breathcam.text.urls import split_options, split_scheme

NOTE = "(breathcam is not a medical device.)"
MAX_RECIPIENTS = 32
MAX_TYPED = 2048
FILE_OPTION = re.compile(r"(?i)[?&;]\s*\w*(?:template|file|pgp|cert|path)\w*\s*=")
# Apprise leaves the priority to each service's URL. Those not here have none.
LEVELS = {  # the options for high, and for urgent
    **dict.fromkeys(("ntfy", "ntfys"), ("priority=high", "priority=max")),
    # Pushover repeats an emergency until it expires, even if the pause has ended.
    "pover": ("priority=high", "priority=emergency&interval=30&expire=120"),
    **dict.fromkeys(
        ("gotify", "gotifys", "prowl", "psafer", "psafers"), ("priority=high", "priority=emergency")
    ),
    **dict.fromkeys(("bark", "barks"), ("level=timeSensitive", "level=critical")),
    **dict.fromkeys(("mailto", "mailtos"), ("+X-Priority=2", "+X-Priority=1")),
}


class UnknownUrl(InputError):
    pass


class Recipient:
    def __init__(self, apprise: Any, usual: Any, high: Any, urgent: Any) -> None:
        self.scheme = split_scheme(usual.url())[0]
        services = {"usual": usual, "high": high, "urgent": urgent}
        for service in services.values():  # Apprise would give up on a slow server after 4 s
            service.socket_read_timeout = request.DEADLINE_S
        self._ways = {level: apprise.Apprise(service) for level, service in services.items()}

    def send(self, message: Message, page: str | None) -> bool:
        body = " ".join(filter(None, (message.body, page, NOTE)))
        return bool(self._ways[message.level].notify(body, message.title, message.kind))


def secret_url(given: str) -> str:
    """The Apprise URL, from an `alert:` output, its file or its credential."""
    url = split_scheme(given)[1].strip()
    if not url or url.startswith("?"):
        path = split_options(given, ("url_file",))[1].get("url_file")
        url = (read_secret(path, "alert-url") or "").strip().removeprefix("alert:")
    return url


def alert_id(given: str) -> str:
    """The id by which the page names a recipient without showing its URL."""
    return hashlib.sha256(_url_if_any(given).encode(errors="replace")).hexdigest()[:8]


def service_of(given: str) -> str:
    return split_scheme(_url_if_any(given))[0]


def check_typed(text: str) -> str:
    """A URL from the page, which must not make the unit read one of its own files."""
    url = text.strip().removeprefix("alert:")
    if len(url) > MAX_TYPED or not url.isprintable():
        raise InputError(f"a recipient's URL is one line of at most {MAX_TYPED} characters")
    if FILE_OPTION.search(unquote(url)):
        raise InputError("a URL that names a file can only be given in the config")
    try:
        find_recipients(url)
    except UnknownUrl:
        raise InputError("that is no URL of Apprise's; write it as ntfys://host/topic") from None
    return url


def _url_if_any(given: str) -> str:
    with suppress(InputError):  # the output itself reports it
        return secret_url(given)
    return given


def find_recipients(url: str) -> list[Recipient]:
    apprise = require("apprise", f"{sys.executable} -m pip install apprise")
    logging.getLogger("apprise").disabled = True  # it quotes URLs
    recipients = []
    for usual in _services(apprise, url):
        own = usual.url()  # one spelling, whichever was typed
        options = LEVELS.get(split_scheme(own)[0])
        louder = [_services(apprise, f"{own}&{one}")[0] for one in options or ()] or [usual] * 2
        recipients += [Recipient(apprise, *ways) for ways in zip(*map(_split, [usual, *louder]))]
    if len(recipients) > MAX_RECIPIENTS:
        raise InputError(f"an alert has {len(recipients)} recipients; use at most {MAX_RECIPIENTS}")
    return recipients


def _services(apprise: Any, url: str) -> list[Any]:
    # With a timeout of its own, Apprise 2 sends from a pool whose threads hold up the exit.
    timeout = inspect.signature(apprise.AppriseAsset).parameters.keys() & {"service_timeout"}
    # With no pictures of its own, which a phone would fetch from elsewhere.
    asset = apprise.AppriseAsset(
        app_id="breathcam",
        app_desc="breathcam",
        image_url_mask="",
        image_url_logo="",
        async_mode=False,
        body_format="text",
        **dict.fromkeys(timeout, 0),
    )
    services = apprise.Apprise(asset=asset)
    try:
        sound = services.add(url)
    except Exception:  # its plug-ins raise anything, with the URL in it
        sound = False
    if not sound:
        raise UnknownUrl(
            "Apprise cannot use the URL of an alert; write it as alert:ntfys://host/topic, or "
            "as alert:?url_file=FILE"
        )
    return list(services)


def _split(service: Any) -> Iterator[Any]:
    """One for each chat or topic. Apprise fails a message if any one of them refuses it."""
    for name in ("targets", "topics", "channels"):
        targets = vars(service).get(name)
        if isinstance(targets, list) and len(targets) == len(service) > 1:
            for target in targets:
                setattr(alone := copy.copy(service), name, [target])
                yield alone
            return
    yield service
