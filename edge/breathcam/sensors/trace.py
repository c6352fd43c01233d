"""Traces: what the front end measured, second by second, as a file and as a source.

After its first line, a trace is a row of records, each a length and MessagePack under zlib. The
first is its header. So it can be read up to wherever it was cut.
"""

import logging
import struct
import zlib
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.frame import DTYPES, check_size
from breathcam.measured import Measured
from breathcam.sensors.source import Frames, Hints, Source, check_file
from breathcam.text.urls import split_scheme

log = logging.getLogger(__name__)

FORMAT = 1
SUFFIX = ".trace"
MAGIC = b"breathcam trace\n"
LENGTH = struct.Struct("<I")
MAX_RECORD = 2**20  # bytes, packed or not
MAX_VALUE = 1e6


class Header(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    front_end: str
    version: str = ""
    model_sha256: str = ""
    settings: dict[str, Any] = {}  # of the run, which a replay takes unless it is given others


def is_trace(name: str) -> bool:
    return name.lower().endswith(SUFFIX) and not split_scheme(name)[1].startswith("//")


def pack(record: Header | Measured) -> bytes:
    data = zlib.compress(msgspec.msgpack.encode(record, enc_hook=_pack_array), 4)
    return MAGIC * isinstance(record, Header) + LENGTH.pack(len(data)) + data


def read_header(path: Path) -> Header:
    check_file(path)
    try:
        with closing(_records(path)) as records:
            data = next(records)
        if msgspec.msgpack.decode(data)["format"] > FORMAT:
            raise InputError(f"{path} is from a newer breathcam; upgrade")
        return msgspec.msgpack.decode(data, type=Header)
    except InputError:
        raise
    except (*_DAMAGE, StopIteration, LookupError) as error:
        raise InputError(f"{path} is damaged, or is no trace; make one with --out") from error


def read_seconds(path: Path) -> Generator[Measured, None, None]:
    """Numbered from 1."""
    decoder, t = msgspec.msgpack.Decoder(Measured, dec_hook=_unpack_array), 0
    try:
        with closing(_records(path)) as records:
            next(records)
            for data in records:
                second = decoder.decode(data)
                _check(second)
                t += 1
                yield msgspec.structs.replace(second, t=t)
    except _DAMAGE as error:
        log.warning("%s is damaged (%s); read to %d s", path, reason(error), t)


def source(name: str, hints: Hints) -> Source:
    def no_frames() -> Frames:
        raise InputError(f"{name} is a trace, which holds no frames; give a recording")

    path = Path(name)
    front_end = read_header(path).front_end
    return Source(
        name, no_frames, pictures=False, trace=partial(read_seconds, path), front_end=front_end
    )


_DAMAGE = (msgspec.DecodeError, zlib.error, ValueError, TypeError, RecursionError, OSError)


def _records(path: Path) -> Generator[bytes, None, None]:
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ValueError("it is no trace")
        while head := file.read(LENGTH.size):
            size = int.from_bytes(head, "little")
            unpacker = zlib.decompressobj()
            data = unpacker.decompress(file.read(min(size, MAX_RECORD)), MAX_RECORD)
            if not unpacker.eof:
                raise ValueError("it is cut off, or a second of it is over the limit of 1 MB")
            yield data


def _check(second: Measured) -> None:
    for layout in (sensor.layout for sensor in second.sensors):
        if layout.sensor not in DTYPES or len(layout.shape) not in (2, 3):
            raise ValueError("it names an unknown sensor")
        check_size(layout.shape[1], layout.shape[0])


def _pack_array(values: np.ndarray) -> tuple[str, tuple[int, ...], bytes]:
    """Floats keep their upper two bytes, each in a plane of its own, which packs far better."""
    if values.dtype == np.int8:
        return "i1", values.shape, values.tobytes()
    planes = np.ascontiguousarray(values, "<f4").view(np.uint8).reshape(-1, 4)[:, 2:].T
    return "f2", values.shape, planes.tobytes()


def _unpack_array(_: type, packed: Any) -> np.ndarray:
    kind, shape, data = packed
    if kind == "i1":
        return np.frombuffer(data, np.int8).reshape(shape)
    low, high = np.frombuffer(data, np.uint8).reshape(2, -1).astype(np.uint32)
    values = (high << 24 | low << 16).view(np.float32).reshape(shape)
    if not (np.abs(values) <= MAX_VALUE).all():
        raise ValueError("it holds a number that no sensor gives")
    return values
