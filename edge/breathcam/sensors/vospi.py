"""Reads a Lepton's VoSPI packets, as a program of its own.

The sensor loses step if its reader is a few milliseconds late, and a thread waits longer than
that for the GIL. This file imports nothing of breathcam, which keeps the process small.
"""

import binascii
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

PACKET, PAYLOAD = 164, 160
PER_READ = 24  # spidev's buffer holds 4096 bytes
RESYNC_S = 0.2  # the sensor starts afresh after 185 ms without a clock
GIVE_UP_S = 5.0
NUMBERED_PACKET = 20  # carries its segment's number
TIME = struct.Struct("d")  # before each frame


class OutOfStep(Exception):
    pass


def main(descriptor: int, bus: int, device: int, hz: int, segments: int, packets: int) -> None:
    import spidev

    with closing(spidev.SpiDev()) as spi, open(descriptor, "wb") as out:
        spi.open(bus, device)
        spi.mode, spi.max_speed_hz = 3, hz
        for frame in _frames(spi, segments, packets):
            out.write(TIME.pack(time.monotonic()) + frame)
            out.flush()


def _frames(spi: Any, segments: int, packets: int) -> Iterator[bytes]:
    whole_at = time.monotonic()

    def stream() -> Iterator[bytes]:
        while time.monotonic() - whole_at < GIVE_UP_S:
            data = bytes(spi.readbytes(PACKET * PER_READ))
            yield from (data[i : i + PACKET] for i in range(0, len(data), PACKET))
        raise OSError("no whole frame comes; check the wiring, version= and telemetry=")

    while True:
        time.sleep(RESYNC_S)
        try:
            for frame in assemble(stream(), segments, packets):
                yield frame
                whole_at = time.monotonic()
        except OutOfStep:
            continue


def assemble(stream: Iterator[bytes], segments: int, packets: int) -> Iterator[bytes]:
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
            yield b"".join(frame)


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            main(*map(int, sys.argv[1:]))
    except OSError as error:
        sys.exit(error.strerror or str(error))
