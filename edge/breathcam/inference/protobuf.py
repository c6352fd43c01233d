"""Enough of protobuf to change an ONNX graph on a unit, which has no onnx package."""

from collections.abc import Iterator
from typing import NamedTuple

VARINT, BYTES = 0, 2
FIXED_SIZES = {1: 8, 5: 4}


class Field(NamedTuple):
    number: int
    value: bytes
    whole: bytes  # with its tag and length


def fields(message: bytes) -> Iterator[Field]:
    end = 0
    while (start := end) < len(message):
        tag, at = _varint(message, start)
        if tag & 7 == BYTES:
            size, at = _varint(message, at)
            end = at + size
        else:
            end = _varint(message, at)[1] if tag & 7 == VARINT else at + FIXED_SIZES[tag & 7]
        yield Field(tag >> 3, message[at:end], message[start:end])


def values(message: bytes, number: int) -> list[bytes]:
    return [field.value for field in fields(message) if field.number == number]


def integers(message: bytes, number: int) -> list[int]:
    return [_varint(value, 0)[0] for value in values(message, number)]


def without(message: bytes, *numbers: int) -> bytes:
    return b"".join(field.whole for field in fields(message) if field.number not in numbers)


def encode(number: int, *parts: bytes | int) -> bytes:
    """One field for each part."""
    return b"".join(
        _as_varint(number << 3 | VARINT) + _as_varint(part)
        if isinstance(part, int)
        else _as_varint(number << 3 | BYTES) + _as_varint(len(part)) + part
        for part in parts
    )


def _varint(data: bytes, at: int) -> tuple[int, int]:
    end = next(i for i in range(at, len(data)) if data[i] < 0x80) + 1
    return sum((byte & 0x7F) << 7 * i for i, byte in enumerate(data[at:end])), end


def _as_varint(value: int) -> bytes:
    groups = [value >> shift & 0x7F for shift in range(0, value.bit_length() or 1, 7)]
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])
