"""Thermal sensors on their buses, byte for byte."""

import errno
import json
import struct
import time
from types import SimpleNamespace

import cv2
import numpy as np
import usb.backend
import usb.core

from tests.fakes.uvc import Uvc


def scene(width, number):
    """A picture in which every pixel, and every frame, is different."""
    return (29000 + number + np.arange(width * width * 3 // 4).reshape(-1, width) % 1999).astype(
        np.uint16
    )


def footer(words, number, shutter=3, resolution=1, revision=9, linear=1):
    row = np.zeros(words, np.uint16)
    uptime_ms, counter = 70_000 + 114 * number, 65_530 + 3 * number
    row[[1, 2, 20, 21]] = uptime_ms & 0xFFFF, uptime_ms >> 16, counter & 0xFFFF, counter >> 16
    row[[0, 3, 208, 209]] = revision, shutter << 4, linear, resolution
    return row


def pure_thermal(width, telemetry=True, convert=lambda words: words, **telling):
    """Frames come three times; 2 and 3 fall in a shutter event; after 5 it is unplugged."""
    shut, complete = (1, 2) if telling.get("revision") == 8 else (2, 3)

    def film(width, height):
        for number in np.repeat(range(6), 3):
            closed = number in (2, 3)
            words = convert(scene(width, 1 if closed else number).ravel() + closed * telemetry)
            if extra := width * height - len(words):
                state = shut if closed else complete
                words = np.r_[words, footer(extra, number, state, **telling)]
            yield 0.1 * number, words.astype(np.uint16).reshape(height, width)

    heights = [width * 3 // 4] + [122 if width == 160 else 63] * telemetry
    return Uvc([(code, width, height) for code in ("UYVY", "Y16 ") for height in heights], film)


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


class SpiLepton:
    """Plays one burst of bytes after each resync, and noise until the next."""

    MODE, SPEED = 1, 4  # in linux/spi/spidev.h

    def __init__(self, bursts):
        self.bursts, self.data = list(bursts), b""
        self.settings = {self.SPEED: struct.pack("I", 125_000_000)}

    def opened(self, memory):
        self.read_at = time.monotonic()

    def ioctl(self, request, data):
        if request >> 30 == 1:  # a write
            self.settings[request & 0xFF] = bytes(data)
        else:
            data[:] = self.settings.get(request & 0xFF, bytes(len(data)))

    def read(self, count):
        if count > 4096:
            raise OSError(errno.EMSGSIZE, "spidev's buffer is smaller")
        (self.hz,) = struct.unpack("I", self.settings[self.SPEED])
        understood = self.settings.get(self.MODE) == b"\x03" and self.hz <= 20e6
        rested = time.monotonic() - self.read_at > 0.185
        if understood and rested and self.bursts and not self.data:
            self.data = self.bursts.pop(0)
        data, self.data = self.data[:count].ljust(count, b"\x01"), self.data[count:]
        self.read_at = time.monotonic()
        return data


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


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class FlirOne(usb.backend.IBackend):
    """A back end for pyusb, in libusb's place. A chunk of None is a read that times out."""

    ENDPOINTS = (0x81, 0x83, 0x85)  # of each interface
    STOP = ((0, 2), (0, 1))

    def __init__(self, chunks, side_error=usb.core.USBTimeoutError):
        self.chunks, self.side_error = iter(chunks), side_error
        self.configuration, self.claimed, self.undrained, self.told = 1, set(), set(), []
        self.handles = self.resets = 0

    def enumerate_devices(self):
        return ["camera"]

    def get_device_descriptor(self, device):
        return Descriptor(idVendor=0x09CB, idProduct=0x1996, bNumConfigurations=3)

    def get_configuration_descriptor(self, device, index):
        return Descriptor(bConfigurationValue=index + 1, bNumInterfaces=3)

    def get_interface_descriptor(self, device, number, setting, configuration):
        if setting:
            raise IndexError
        return Descriptor(bInterfaceNumber=number, bNumEndpoints=1)

    def get_endpoint_descriptor(self, device, index, interface, setting, configuration):
        return Descriptor(bEndpointAddress=self.ENDPOINTS[interface], bmAttributes=2)

    def open_device(self, device):
        self.handles += 1
        return device

    def close_device(self, handle):
        self.handles -= 1

    def set_configuration(self, handle, value):
        self.configuration = value

    def get_configuration(self, handle):
        return self.configuration

    def claim_interface(self, handle, number):
        self.claimed.add(number)

    def release_interface(self, handle, number):
        self.claimed.remove(number)

    def reset_device(self, handle):
        self.resets += 1

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        assert (kind, request, len(data)) == (0x01, 0x0B, 2 * ((value, index) == (1, 2)))
        self.told.append((value, index))
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        assert (self.configuration, self.claimed) == (3, {0, 1, 2})
        assert self.told == [*self.STOP, (1, 1), (1, 2)]
        if endpoint != 0x85:
            self.undrained.remove(endpoint)
            raise self.side_error("no chatter")
        assert not self.undrained
        self.undrained = {0x81, 0x83}
        if (chunk := next(self.chunks, b"")) is None:
            raise usb.core.USBTimeoutError("timed out")
        if not chunk:
            raise usb.core.USBError("No such device", errno=errno.ENODEV)
        memoryview(buffer)[: len(chunk)] = chunk
        return len(chunk)
