"""A Lepton's words, from either bus, as frames: telemetry, shutter events and repeats."""

import time
from collections.abc import Iterable

import numpy as np

from breathcam.frame import Array, Frame
from breathcam.sensors.source import Frames
from breathcam.sensors.timeline import FAULT_S, Changes

UPTIME, STATUS, COUNTER, LINEAR, RESOLUTION = 1, 3, 20, 208, 209  # words of the footer
SHUTTER_CLOSED = 2


def lepton_frames(readouts: Iterable[Array], width: int) -> Frames:
    """Each readout is flat: the pixels, and after them the telemetry if that is on."""
    pixels = width * width * 3 // 4
    changes, last_count = Changes(), None
    new_at = time.monotonic()
    for words in readouts:
        image, footer = words[:pixels].reshape(-1, width), words[pixels:].tolist()
        t = time.monotonic()
        if t - new_at > FAULT_S:
            raise OSError("its picture is frozen")
        if footer:
            count = _long(footer, COUNTER)
            repeated, last_count = count == last_count, count
            if repeated or (footer[STATUS] >> 4) & 3 == SHUTTER_CLOSED:
                continue
            t = _long(footer, UPTIME) / 1000  # USB arrival times are up to 16 ms out
            if footer[LINEAR] and not footer[RESOLUTION]:
                image = np.minimum(image, 6553) * 10  # tenths of a kelvin
        if changes.is_new(image):
            yield Frame(image.astype(np.uint16), t, "thermal")
            new_at = time.monotonic()


def _long(words: list[int], at: int) -> int:
    return words[at] | words[at + 1] << 16
