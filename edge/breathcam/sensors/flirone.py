"""A FLIR ONE over USB: raw thermal counts, and the visible picture beside them."""

import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from breathcam.errors import InputError, require
from breathcam.frame import Array, Frame
from breathcam.sensors.clock import FAULT_S
from breathcam.sensors.source import Frames, Hints, Source, device_number

VENDOR, PRODUCT = 0x09CB, 0x1996
MAGIC = b"\xef\xbe\x00\x00"
HEADER = struct.Struct("<4s4xIIII4x")  # magic; sizes of the payload, thermal, JPEG and status
MAX_PACKET = 2**21
VIDEO, CHATTER = 0x85, (0x81, 0x83)
STOP = ((0, 2, None), (0, 1, None))  # setting, interface, data
START = (*STOP, (1, 1, None), (1, 2, b"\0\0"))


def source(name: str, hints: Hints) -> Source:
    index = device_number(name)
    core, util = (require(f"usb.{part}", "pip install pyusb") for part in ("core", "util"))
    if require("usb.backend.libusb1", "pip install pyusb").get_backend() is None:
        raise InputError("cannot load libusb; run: sudo apt install libusb-1.0-0")
    return Source(name, lambda: _read(core, util, index), device=True)


def _read(core: ModuleType, util: ModuleType, index: int) -> Frames:
    devices = list(core.find(find_all=True, idVendor=VENDOR, idProduct=PRODUCT))
    if index >= len(devices):
        raise OSError("it is not plugged in, or not switched on")
    device = devices[index]
    try:
        device.set_configuration(3)
        for interface in range(3):
            util.claim_interface(device, interface)
        _tell(device, START)
        yield from _frames(_chunks(core, device))
    except (TimeoutError, core.USBTimeoutError):
        with suppress(core.USBError):
            device.reset()  # once stalled, it ignores being started
        raise
    finally:
        with suppress(core.USBError):
            _tell(device, STOP)  # or it films on, and drains its battery
        util.dispose_resources(device)


def _tell(device: Any, settings: Iterable[tuple[int, int, bytes | None]]) -> None:
    for setting, interface, data in settings:
        device.ctrl_transfer(0x01, 0x0B, setting, interface, data, timeout=200)


def _frames(chunks: Iterator[bytes]) -> Frames:
    was_closed = False
    for thermal, jpeg, status in split_packets(chunks):
        t = time.monotonic()
        closed = b'"FFC"' in status or b'"FFC_PROGRESS"' in status
        # The frame after the shutter is still half covered.
        if not (closed or was_closed) and (counts := _thermal(thermal)) is not None:
            yield Frame(counts, t, "thermal")
        was_closed = closed
        data = np.frombuffer(jpeg, np.uint8)
        if jpeg and (visible := cv2.imdecode(data, cv2.IMREAD_REDUCED_COLOR_2)) is not None:
            yield Frame(cv2.cvtColor(visible, cv2.COLOR_BGR2RGB), t)


def _chunks(core: ModuleType, device: Any) -> Iterator[bytes]:
    heard_at = time.monotonic()
    while time.monotonic() - heard_at < FAULT_S:
        with suppress(core.USBTimeoutError):
            yield bytes(device.read(VIDEO, 2**20, timeout=100))
            heard_at = time.monotonic()
        for endpoint in CHATTER:  # the video stalls unless these are emptied
            with suppress(core.USBError):
                device.read(endpoint, 2**14, timeout=10)
    raise TimeoutError("it gives no frame; its battery may be flat")


def split_packets(chunks: Iterator[bytes]) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Thermal, JPEG and status sections. Packets span reads, and may be cut short."""
    buffer = b""
    for chunk in chunks:
        buffer = chunk if chunk.startswith(MAGIC) else buffer + chunk
        while (start := buffer.find(MAGIC)) >= 0 and len(buffer) >= start + HEADER.size:
            _, size, thermal, jpeg, status = HEADER.unpack_from(buffer, start)
            if not thermal + jpeg + status <= size <= MAX_PACKET:
                buffer = buffer[start + 1 :]
                continue
            body = buffer[start + HEADER.size :]
            if len(body) < size:
                break
            yield body[:thermal], body[thermal : thermal + jpeg], body[thermal + jpeg :][:status]
            buffer = body[size:]
        if start < 0:
            buffer = buffer[-len(MAGIC) :]


def _thermal(section: bytes) -> Array | None:
    """Each run of 80 pixels follows two words of header; a 160-wide row is two runs."""
    for width, height in ((160, 120), (80, 60)):
        runs = width * height // 80
        if len(section) >= runs * 164:
            words = np.frombuffer(section, "<u2", runs * 82).reshape(runs, 82)
            return words[:, 2:].reshape(height, width).astype(np.uint16)
    return None
