"""A FLIR Lepton on SPI."""

import re
import sys
from contextlib import closing

import numpy as np

from breathcam.errors import InputError, require
from breathcam.frame import Array
from breathcam.sensors import child, vospi
from breathcam.sensors.lepton_frames import lepton_frames
from breathcam.sensors.source import Frames, Hints, Source
from breathcam.text.urls import number, split_options

MAX_MHZ = 20  # the sensor's limit. At 16, a Lepton 3's segment takes over half of its time


def source(name: str, hints: Hints) -> Source:
    device, options = split_options(name, ("version", "telemetry", "mhz"))
    address = re.fullmatch(r"(?:/dev/spidev)?(\d+)\.(\d+)", device or "0.0")
    if not address:
        raise InputError(f"{name}: write it as lepton-spi:/dev/spidev0.0")
    segments = 4 if number(options, "version", 3, 1, 3.5) >= 3 else 1
    telemetry = bool(number(options, "telemetry", 0, 0, 1))
    packets = 60 + telemetry * (1 if segments == 4 else 3)
    hz = round(1e6 * number(options, "mhz", MAX_MHZ, 2, MAX_MHZ))
    require("spidev", "sudo apt install python3-spidev, or pip install spidev")
    settings = [*address.groups(), *map(str, (hz, segments, packets))]

    def read() -> Frames:
        size = vospi.TIME.size + segments * packets * vospi.PAYLOAD
        blocks = child.blocks(lambda fd: [sys.executable, vospi.__file__, str(fd), *settings], size)
        with closing(blocks):
            readouts = map(_readout, blocks)
            yield from lepton_frames(readouts, 160 if segments == 4 else 80)

    advice = "on a Pi, fix the core clock, which the SPI clock follows; see docs/sensors.md"
    return Source(name, read, device=True, advice=advice)


def _readout(block: bytes) -> tuple[Array, float]:
    return np.frombuffer(block, ">u2", offset=vospi.TIME.size), vospi.TIME.unpack_from(block)[0]
