"""Readings to a terminal, file, port, broker or page. A new output is one file and one line."""

import importlib
from pathlib import Path

from breathcam.errors import InputError
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Unit
from breathcam.text.urls import hide_secrets, split_scheme

BROKERS = ("mqtt", "mqtts", "ws", "wss")
PAGES = ("http", "https")
SCHEMES = {
    "alert": "outputs.alerts.sender",
    "gpio": "outputs.gpio.relay",
    "history": "web.nights.recorder",
    "ping": "outputs.ping",
    "serial": "outputs.serial",
    "trace": "outputs.trace",
    **dict.fromkeys(PAGES, "web.server"),
    **dict.fromkeys(BROKERS, "outputs.mqtt.publisher"),
}
SUFFIXES = {
    ".jsonl": "outputs.rows",
    ".csv": "outputs.rows",
    ".png": "outputs.plot",
    ".trace": "outputs.trace",
}


def make_output(url: str, *units: Unit) -> Output:
    """Check an output's URL. Nothing is opened until its `open` or `probe`."""
    if not (module := module_of(url)):
        raise InputError(
            f"unknown output {shown(url)!r}; use -, FILE.jsonl, FILE.csv, FILE.png, FILE.trace, "
            "serial:PORT, mqtt://HOST, alert:URL, ping:URL, gpio:CHIP?line=N, history:, trace: "
            "or http://127.0.0.1:8080"
        )
    return importlib.import_module(f"breathcam.{module}").output(url, *units)


def module_of(url: str) -> str | None:
    scheme, rest = split_scheme(url)
    module = "outputs.terminal" if url == "-" else SCHEMES.get(scheme)
    if module or (scheme and rest.startswith("//")):
        return module
    return SUFFIXES.get(Path(url).suffix.lower())


def shown(url: str) -> str:
    """The URL without secrets, for a log. One with an unknown scheme may be an alert's that lacks
    its `alert:`, and so is hidden too."""
    scheme, rest = split_scheme(url)
    return f"{scheme}:***" if scheme and rest and scheme not in SCHEMES else hide_secrets(url)


def is_broker(url: str) -> bool:
    return split_scheme(url)[0] in BROKERS


def is_page(url: str) -> bool:
    return split_scheme(url)[0] in PAGES


def is_alert(url: str) -> bool:
    return split_scheme(url)[0] == "alert"


def is_shared(url: str) -> bool:
    """Whether one output serves all the cameras that name it."""
    return not is_broker(url)
