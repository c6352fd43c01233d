"""Thermal sensors at their libraries' boundaries, byte for byte."""

import json
import struct
import time

import cv2
import numpy as np
import usb.core


def scene(width, number):
    """A picture in which every pixel, and every frame, is different."""
    return (29000 + number + np.arange(width * width * 3 // 4).reshape(-1, width) % 1999).astype(
        np.uint16
    )


def footer(words, number, shutter=3, resolution=1):
    row = np.zeros(words, np.uint16)
    uptime_ms, counter = 70_000 + 114 * number, 65_530 + 3 * number
    row[[1, 2, 20, 21]] = uptime_ms & 0xFFFF, uptime_ms >> 16, counter & 0xFFFF, counter >> 16
    row[[3, 208, 209]] = shutter << 4, 1, resolution
    return row


class PureThermal:
    """cv2.VideoCapture on a PureThermal board. Frames come three times; 2 and 3 fall in a shutter
    event; after frame 5 it is unplugged."""

    def __init__(self, width, telemetry=True, flat=False, resolution=1):
        self.sizes = [(width, width * 3 // 4)] + [(width, 122 if width == 160 else 63)] * telemetry
        self.flat, self.resolution = flat, resolution
        self.open = False

    def __call__(self, index):
        assert not self.open, "the last capture was not released"
        self.open = index == cv2.CAP_V4L2 + 2
        self.size, self.wanted, self.reads = self.sizes[0], {}, 0
        return self

    def isOpened(self):
        return self.open

    def set(self, key, value):
        self.wanted[key] = value
        size = [
            self.wanted.get(key) for key in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
        ]
        if None not in size:  # V4L2 applies both at once, and picks the nearest size
            self.size = min(self.sizes, key=lambda own: abs(own[1] - size[1]))
            del self.wanted[cv2.CAP_PROP_FRAME_WIDTH], self.wanted[cv2.CAP_PROP_FRAME_HEIGHT]
        return True

    def get(self, key):
        return float(self.size[[cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT].index(key)])

    def read(self):
        assert self.wanted[cv2.CAP_PROP_FOURCC] == cv2.VideoWriter_fourcc(*"Y16 ")
        assert self.wanted[cv2.CAP_PROP_CONVERT_RGB] == 0
        number, self.reads = self.reads // 3, self.reads + 1
        if number > 5:
            return False, None
        width, height = self.size
        closed = number in (2, 3)
        words = scene(width, 1 if closed else number).ravel() // (1 if self.resolution else 10)
        if extra := width * height - len(words):
            words = np.r_[words, footer(extra, number, 2 if closed else 3, self.resolution)]
        return True, words.view(np.uint8)[None] if self.flat else words.reshape(height, width)

    def release(self):
        self.open = False


def crc16(data):
    value = 0
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 if value & 0x8000 else value << 1) & 0xFFFF
    return value


def vospi_packets(width, number, telemetry=False, valid=True):
    words = scene(width, number).ravel()
    if telemetry:
        words = np.r_[words, footer(320 if width == 160 else 240, number)]
    payloads = words.astype(">u2").reshape(4 if width == 160 else 1, -1, 80)
    for segment, rows in enumerate(payloads, 1):
        for index, row in enumerate(rows):
            top = segment * valid if index == 20 and width == 160 else 0x5  # elsewhere, undefined
            check = crc16(struct.pack(">HH", index, 0) + row.tobytes())
            yield struct.pack(">HH", top << 12 | index, check) + row.tobytes()


FILLER = b"\x3f\xff" + bytes(162)


class SpiDev:
    """Plays one burst of bytes after each resync, and noise until the next."""

    def __init__(self, bursts):
        self.bursts, self.data, self.read_at = list(bursts), b"", 0
        self.mode = self.max_speed_hz = self.opened = None

    def __call__(self):
        return self

    def open(self, bus, device):
        self.opened = bus, device
        self.read_at = time.monotonic()

    def readbytes(self, count):
        assert self.opened and self.mode == 3 and self.max_speed_hz <= 20e6
        assert count <= 4096 and count % 164 == 0
        if time.monotonic() - self.read_at > 0.185 and not self.data.strip(b"\x01"):
            self.data = self.bursts.pop(0)
        data, self.data = self.data[:count].ljust(count, b"\x01"), self.data[count:]
        self.read_at = time.monotonic()
        return list(data)

    def close(self):
        self.opened = None


def flir_one_packet(width, number, shutter="ON"):
    """Pixels are placed by the reverse-engineered formulas, which count from the packet's start."""
    counts, stride = scene(width, number), 164 if width == 160 else 82
    packet = bytearray(32 + 2 * stride * len(counts))
    for (y, x), value in np.ndenumerate(counts):
        struct.pack_into("<H", packet, 32 + 2 * (stride * y + x) + 4 * (x >= 80), value)
    jpeg = cv2.imencode(".jpg", np.full((480, 640, 3), (0, 0, 200), np.uint8))[1].tobytes()
    status = json.dumps({"shutterState": shutter, "ffcState": "FFC_VALID_RAD"}).encode()
    sizes = len(packet) - 28, len(jpeg), len(status)
    struct.pack_into("<4s4x4I", packet, 0, b"\xef\xbe\0\0", sum(sizes), *sizes)
    return bytes(packet) + jpeg + status


class FlirOne:
    START = ("configuration 3", 0, 1, 2, (0, 2, None), (0, 1, None), (1, 1, None), (1, 2, b"\0\0"))

    def __init__(self, chunks):
        self.chunks, self.calls, self.undrained = list(chunks), [], set()

    def set_configuration(self, number):
        self.calls.append(f"configuration {number}")

    def ctrl_transfer(self, kind, request, value, index, data, timeout):
        assert (kind, request) == (0x01, 0x0B)
        self.calls.append((value, index, data))

    def read(self, endpoint, size, timeout):
        assert tuple(self.calls) == self.START
        if endpoint != 0x85:
            self.undrained.remove(endpoint)
            raise usb.core.USBTimeoutError("timed out")
        assert not self.undrained
        self.undrained = {0x81, 0x83}
        if not self.chunks:
            raise usb.core.USBError("No such device", errno=19)
        if (chunk := self.chunks.pop(0)) is None:
            raise usb.core.USBTimeoutError("timed out")
        return chunk
