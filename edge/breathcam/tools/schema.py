"""`breathcam schema`: JSON Schemas, made from the types that write the messages."""

from typing import Any

import msgspec

from breathcam.reading import (
    ALARM_NAMES,
    EVENTS,
    FIELDS,
    PATTERNS,
    PRIORITIES,
    REASONS,
    STATUSES,
    Alarm,
    Event,
    Reading,
)
from breathcam.service.config.file import INCLUDE, LISTS, TYPES
from breathcam.service.config.settings import CHOICES, Config
from breathcam.service.health import Report

Schema = dict[str, Any]

DIALECT = "https://json-schema.org/draft/2020-12/schema"
KINDS: dict[str, Any] = {
    "reading": Reading,
    "event": Event,
    "alarm": Alarm,
    "health": Report,
    "config": Config,
}
WORDS = {"status": STATUSES, "event": EVENTS, "priority": PRIORITIES}
# A later release may add to these, so they are examples and no limit.
OPEN_WORDS = {"reason": tuple(REASONS), "pattern": PATTERNS, "alarm": ALARM_NAMES}


def schema(name: str) -> Schema:
    own = msgspec.json.schema_components([kind := KINDS[name]])[1][kind.__name__]
    own = _config(own) if kind is Config else _message(own, kind)
    return {"$schema": DIALECT} | own | {"title": f"breathcam {name}"}


def _message(own: Schema, kind: type[msgspec.Struct]) -> Schema:
    """A message has every field, whatever its default."""
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    names = FIELDS if kind is Reading else tuple(fields)
    properties = {name: own["properties"][name] for name in names}
    for name, one in properties.items():
        one.pop("default", None)
        one |= {"enum": WORDS[name]} if name in WORDS else {}
        one |= {"examples": OPEN_WORDS[name]} if name in OPEN_WORDS else {}
    if kind in (Event, Alarm):
        properties["late"] = {"type": "boolean", "description": "Over MQTT only."}
    required = [
        name for name in names if name != "waveform" and fields[name].default is not msgspec.UNSET
    ]
    return own | {"properties": properties, "required": required}


def _config(own: Schema) -> Schema:
    """As TOML gives it. One name may stand for a list of them."""
    keys = {key: own["properties"][key] for key in TYPES if key != "camera"}
    names = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
    keys |= dict.fromkeys(LISTS, names) | {key: {"enum": words} for key, words in CHOICES.items()}
    camera = {"type": "object", "properties": keys, "additionalProperties": False}
    top = keys | {INCLUDE: names, "camera": {"type": "array", "items": camera}}
    return camera | {"properties": top}
