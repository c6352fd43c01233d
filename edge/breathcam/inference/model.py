"""A model file: one ONNX graph that carries its own card and checksum."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.text.files import read_bytes

FORMAT = 2  # in 2, weights may be stored as int8
DEFAULT = "fused"
SHIPPED = Path(__file__).parent.parent / "models"
MAX_BYTES = 512 * 2**20
CARD_KEY = "breathcam.card"
SEAL_KEY = "breathcam.sha256"
UNSEALED = "0" * 64
RETIRED = ("cells/1", "cells/2", "regions/1", "flow-field/1", "heartbeats/1")  # front ends


class ModelOutput(NamedTuple):
    """The graph's outputs, for one zone."""

    waveform: Array  # the last 32 s, either way up, and zero in a pause
    states: Array  # (2, steps) the chance of breathing, and of a pause, at each step
    rate: float
    confidence: float  # the chance that the rate is near `rate`
    spread: float  # its expected error if so
    presence: float  # the chance that someone breathed, and is still there
    pattern: Array  # probabilities, in the order of PATTERNS


class Card(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    front_end: str
    inputs: dict[str, list[int]]  # shapes, after the axis of zones
    precision: str
    training_data: str
    seed: int
    command: str = ""  # that made it, with DIR and FILE for the maker's own paths
    commit: str = ""
    recipe: dict[str, Any] = {}
    scores: dict[str, float] = {}
    interval_scale: float = 2.3  # spreads on either side of a rate that make a 90 % interval


@dataclass(frozen=True)
class Model:
    path: Path
    data: bytes
    card: Card
    sha256: str


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.onnx"))}


def load_model(name: str | Path | Model | None = None) -> Model:
    if isinstance(name, Model):
        return name
    name = name or DEFAULT
    path = shipped().get(str(name), Path(name))
    if not path.exists():
        names = ", ".join(shipped())
        raise InputError(f"there is no model {str(name)!r}; give a file, or one of: {names}")
    return parse_model(path, read_bytes(path, MAX_BYTES))


def parse_model(path: Path, data: bytes) -> Model:
    text, sha256 = _metadata(data, CARD_KEY), _metadata(data, SEAL_KEY)
    damaged = InputError(
        f"{path} is damaged or not a breathcam model; copy it again, or see breathcam models"
    )
    try:
        version = msgspec.json.decode(text)["format"]
        if version > FORMAT:
            raise InputError(
                f"{path} has model format {version}, newer than this breathcam's {FORMAT}; "
                "upgrade breathcam"
            )
        card = msgspec.json.decode(text, type=Card)
    except (msgspec.DecodeError, UnicodeError, KeyError, TypeError) as error:
        raise damaged from error
    # A flipped bit in a weight still parses, and would give wrong rates for months.
    if len(sha256) != 64 or seal(data.replace(sha256, UNSEALED.encode())) != data:
        raise damaged
    if card.front_end in RETIRED:
        raise too_old(path)
    return Model(path, data, card, sha256.decode())


def too_old(path: Path) -> InputError:
    return InputError(f"{path} is from a release before 0.3.0; remake it with breathcam-export")


def seal(data: bytes) -> bytes:
    """Write a file's checksum over the placeholder in its metadata."""
    before, _, after = data.rpartition(UNSEALED.encode())
    return before + hashlib.sha256(data).hexdigest().encode() + after


def _metadata(data: bytes, key: str) -> bytes:
    """A value of `metadata_props`. In protobuf it follows its key as a tag, a length and text,
    so that the card can be read without onnx, and before any back end sees the file."""
    start = data.rfind(key.encode() + b"\x12") + len(key) + 1
    varint = re.match(rb"[\x80-\xff]{0,3}[\x00-\x7f]", data[start : start + 4])
    if start <= len(key) or not varint:
        return b""
    length = sum((byte & 0x7F) << (7 * i) for i, byte in enumerate(varint[0]))
    return data[start + varint.end() :][:length]
