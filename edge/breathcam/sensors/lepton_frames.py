"""A Lepton's words, from either bus, as frames: telemetry, shutter events and repeats."""

from collections.abc import Iterable

import numpy as np

from breathcam.frame import Array, Frame
from breathcam.sensors.clock import FAULT_S
from breathcam.sensors.source import Frames

REVISION, UPTIME, STATUS, COUNTER, LINEAR, RESOLUTION = 0, 1, 3, 20, 208, 209  # words of the footer
# Without radiometry a unit gives 14-bit counts, centred on its own temperature. As centikelvin,
# no room is that cold.
COUNTS, COUNT_CENTIKELVIN, OWN_CENTIKELVIN = 2**14, 2.25, 30_000


def lepton_frames(readouts: Iterable[tuple[Array, float]], width: int) -> Frames:
    """Each readout is flat: the pixels, and after them the telemetry if that is on."""
    pixels = width * width * 3 // 4
    last, last_count, new_at = b"", None, None
    for words, arrived in readouts:
        image, footer = words[:pixels].reshape(-1, width), words[pixels:].tolist()
        t, new_at = arrived, new_at or arrived
        if footer:
            count = _long(footer, COUNTER)
            repeated, last_count = count == last_count, count
            t = _long(footer, UPTIME) / 1000  # USB arrival times are up to 16 ms out
        if not (footer and (repeated or _is_shut(footer))) and (data := image.tobytes()) != last:
            yield Frame(_centikelvin(image, footer), t, "thermal")
            last, new_at = data, arrived
        elif arrived - new_at > FAULT_S:
            raise OSError("its picture is frozen")


def _is_shut(footer: list[int]) -> bool:
    """Revision 9 put "imminent" before "in progress", and so gave it the number of "complete"."""
    early = footer[REVISION] & 0xFF == 8
    return (footer[STATUS] >> 4) & 3 == (1 if early else 2)


def _centikelvin(image: Array, footer: list[int]) -> Array:
    if footer and footer[LINEAR] == 1:
        image = image if footer[RESOLUTION] else np.minimum(image, 6553) * 10
    elif image.max() < COUNTS:
        image = np.rint((image - np.float32(COUNTS / 2)) * COUNT_CENTIKELVIN + OWN_CENTIKELVIN)
    return image.astype(np.uint16)


def _long(words: list[int], at: int) -> int:
    return words[at] | words[at + 1] << 16
