"""A notification service, by its Apprise URL. The URL is a secret."""

import logging
import re
import sys
from typing import Any

from breathcam.errors import InputError, require
from breathcam.outputs.alerts.messages import Message
from breathcam.outputs.output import read_secret
from breathcam.text.urls import split_options, split_scheme

NOTE = "(breathcam is not a medical device.)"
# Apprise leaves the priority to each service's URL. Those not here have none.
URGENT = {
    r"ntfys?": "priority=max",
    r"pover|gotifys?|prowl|psafers?": "priority=emergency",
    r"barks?": "level=critical",
    r"mailtos?": "+X-Priority=1",
}


class Service:
    def __init__(self, given: str) -> None:
        self._apprise = require("apprise", f"{sys.executable} -m pip install apprise")
        logging.getLogger("apprise").disabled = True  # it quotes URLs
        url = split_scheme(given)[1].strip()
        if not url or url.startswith("?"):
            path = split_options(given, ("url_file",))[1].get("url_file")
            url = (read_secret(path, "alert-url") or "").strip().removeprefix("alert:")
        self._usual = self._urgent = self._open(url)
        self.name = f"alert:{split_scheme(url)[0]}"
        for schemes, option in URGENT.items():
            if re.fullmatch(schemes, split_scheme(url)[0]):
                self._urgent = self._open(f"{url}{'&' if '?' in url else '?'}{option}")

    def send(self, message: Message) -> bool:
        way = self._urgent if message.kind == "failure" else self._usual
        return bool(way.notify(f"{message.body} {NOTE}", message.title, message.kind))

    def _open(self, url: str) -> Any:
        # With no pictures of its own, which a phone would fetch from elsewhere.
        asset = self._apprise.AppriseAsset(
            app_id="breathcam",
            app_desc="breathcam",
            image_url_mask="",
            image_url_logo="",
            async_mode=False,
            body_format="text",
        )
        way = self._apprise.Apprise(asset=asset)
        try:
            sound = way.add(url)
        except Exception:  # its plug-ins raise anything, with the URL in it
            sound = False
        if not sound:
            raise InputError(
                "Apprise cannot use the URL of an alert; write it as alert:ntfys://host/topic, or "
                "as alert:?url_file=FILE"
            )
        return way
