"""Readings to a terminal, file, port, broker or page. A new output is one file and one line."""

import importlib
from pathlib import Path

from breathcam.errors import InputError
from breathcam.outputs.output import Output, Unit
from breathcam.text.urls import hide_secrets, split_scheme

SCHEMES = {
    "serial": "serial",
    "mqtt": "mqtt.publisher",
    "mqtts": "mqtt.publisher",
    "http": "web.server",
}
SUFFIXES = {".jsonl": "rows", ".csv": "rows", ".png": "plot"}


def make_output(url: str, unit: Unit) -> Output:
    """Check an output's URL. Nothing is opened until its `open` or `probe`."""
    scheme, rest = split_scheme(url)
    module = "terminal" if url == "-" else SCHEMES.get(scheme)
    if not module and not (scheme and rest.startswith("//")):
        module = SUFFIXES.get(Path(url).suffix.lower())
    if not module:
        raise InputError(
            f"unknown output {hide_secrets(url)!r}; use -, FILE.jsonl, FILE.csv, FILE.png, "
            "serial:PORT, mqtt://HOST, mqtts://HOST or http://127.0.0.1:8080"
        )
    return importlib.import_module(f"breathcam.outputs.{module}").output(url, unit)
