"""A FLIR Lepton on SPI, by its VoSPI protocol."""

import binascii
import re
import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from breathcam.errors import InputError, require
from breathcam.frame import Array
from breathcam.sensors.lepton_frames import lepton_frames
from breathcam.sensors.source import Frames, Source
from breathcam.sensors.timeline import FAULT_S
from breathcam.text.urls import number, split_options

PACKET = 164
PER_READ = 24  # spidev's buffer holds 4096 bytes
CLOCK_HZ = 16_000_000
RESYNC_S = 0.2  # the sensor starts afresh after 185 ms without a clock
NUMBERED_PACKET = 20  # carries its segment's number


class OutOfStep(Exception):
    pass


def source(name: str) -> Source:
    device, options = split_options(name, ("version", "telemetry"))
    address = re.fullmatch(r"(?:/dev/spidev)?(\d+)\.(\d+)", device or "0.0")
    if not address:
        raise InputError(f"{name}: write it as lepton-spi:/dev/spidev0.0")
    segments = 4 if number(options, "version", 3, 1, 3.5) >= 3 else 1
    telemetry = bool(number(options, "telemetry", 0, 0, 1))
    packets = 60 + telemetry * (1 if segments == 4 else 3)
    spidev = require("spidev", "sudo apt install python3-spidev, or pip install spidev")
    bus = int(address[1]), int(address[2])
    return Source(name, lambda: _read(spidev, bus, segments, packets), device=True)


def _read(spidev: ModuleType, bus: tuple[int, int], segments: int, packets: int) -> Frames:
    spi = spidev.SpiDev()
    spi.open(*bus)
    try:
        spi.mode, spi.max_speed_hz = 3, CLOCK_HZ
        yield from lepton_frames(_readouts(spi, segments, packets), 160 if segments == 4 else 80)
    finally:
        spi.close()


def _readouts(spi: Any, segments: int, packets: int) -> Iterator[Array]:
    whole_at = time.monotonic()

    def stream() -> Iterator[bytes]:
        while time.monotonic() - whole_at < FAULT_S:
            data = bytes(spi.readbytes(PACKET * PER_READ))
            yield from (data[i : i + PACKET] for i in range(0, len(data), PACKET))
        raise OSError("no whole frame comes; check the wiring, version= and telemetry=")

    while True:
        time.sleep(RESYNC_S)
        try:
            for words in assemble(stream(), segments, packets):
                yield words
                whole_at = time.monotonic()
        except OutOfStep:
            continue


def assemble(stream: Iterator[bytes], segments: int, packets: int) -> Iterator[Array]:
    """Whole frames from packets. Raises OutOfStep when only a resync can help."""
    frame: list[bytes] = []
    segment: list[bytes] = []
    for packet in stream:
        if packet[0] & 0x0F == 0x0F:  # a filler: nothing is ready yet
            continue
        covered = bytes([packet[0] & 0x0F, packet[1], 0, 0]) + packet[4:]
        sound = binascii.crc_hqx(covered, 0) == int.from_bytes(packet[2:4], "big")
        if not sound or int.from_bytes(covered[:2], "big") != len(segment):
            raise OutOfStep
        segment.append(packet)
        if len(segment) < packets:
            continue
        place = (segment[NUMBERED_PACKET][0] >> 4) & 7 if segments > 1 else 1  # 0 is a repeat
        if place == 1 or place != len(frame) + 1:
            frame = []
        if place == len(frame) + 1:
            frame.append(b"".join(packet[4:] for packet in segment))
        segment = []
        if len(frame) == segments:
            yield np.frombuffer(b"".join(frame), ">u2")
