"""For `doctor`: watches a source for some seconds, and judges its frames, clock and bit rate."""

from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from breathcam.errors import InputError
from breathcam.features.liveness import Changes
from breathcam.frame import Frame
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.feed import Feed

MIN_FPS = 3.5
MAX_CLOCK_ERROR = 0.08
MIN_BITS = 0.25  # for each pixel and second; see docs/sensors.md
MAX_PIXELS = 1280 * 720  # finer detail is averaged away, and needs no bits
BLACK = 20


@dataclass
class SensorSample:
    first: Frame
    last: Frame
    frames: int = 0
    new: int = 0
    changes: Changes = field(default_factory=Changes)


def watch_sensor(
    feed: Feed, calibration: Calibration, wait_s: float, watch_s: float
) -> dict[str, SensorSample]:
    sights: dict[str, SensorSample] = {}
    with closing(feed.events()) as events:
        for event in events:
            if not isinstance(event, Frame):
                if event > wait_s and not sights:
                    break
                continue
            calibration.mend(event)
            sight = sights.setdefault(event.sensor, SensorSample(event, event))
            sight.last, sight.frames = event, sight.frames + 1
            sight.new += sight.changes.is_new(event.image)
            if event.t - sight.first.t >= watch_s:
                break
    if not sights:
        cause = " ".join(feed.problems()).removesuffix(".") or "it is silent"
        if "://" in feed.sources[0].name:  # its own cause has the remedy
            raise InputError(f"no frame in {wait_s:.0f} s: {cause}")
        raise InputError(
            f"no frame in {wait_s:.0f} s ({cause}); check the cable and the video group, "
            "and stop breathcam.service if it holds the sensor"
        )
    return sights


def judge_sensor(feed: Feed, sights: dict[str, SensorSample]) -> str:
    found = [", ".join(_frames(feed, sensor, sight) for sensor, sight in sights.items())]
    found += [_clock(feed.stamps()), _bit_rate(feed, sights.get("rgb")), feed.sources[0].advice]
    found += [f"its alarms come up to {feed.delay_s:.0f} s late"] * bool(feed.delay_s)
    return "; ".join(filter(None, found))


def _frames(feed: Feed, sensor: str, sight: SensorSample) -> str:
    if sensor == "ecg":
        return sensor
    # An encoder repeats a still scene, but a sensor's own repeats are frames that it lacks.
    count = sight.new if feed.live and not feed.sources[0].traffic.bytes else sight.frames
    fps = (count - 1) / max(sight.last.t - sight.first.t, 1e-3)
    if fps < MIN_FPS:
        raise InputError(f"its frame rate is {fps:.1f} a second; use a mode with 4 or more")
    image = sight.last.image
    if sensor == "rgb" and np.percentile(image, 99) < BLACK:
        raise InputError("the picture is black; uncover the lens, or add infrared light")
    return f"{sensor} {image.shape[1]}x{image.shape[0]} at {fps:.1f} fps"


def _clock(stamps: list[tuple[float, float]]) -> str:
    """Compares the clocks by the least delayed frames of the first and last thirds, since delays
    only add."""
    if len(stamps) < 9:
        return ""
    _, early, late = np.array_split(np.array(stamps), 3)
    start, end = (part[(part[:, 1] - part[:, 0]).argmin()] for part in (early, late))
    slip, span = (end[1] - end[0]) - (start[1] - start[0]), late[:, 1].mean() - early[:, 1].mean()
    if abs(slip) > MAX_CLOCK_ERROR * span:
        raise InputError(
            f"its clock runs at {max(0, 1 - slip / span):.2f} of real time, so frames are timed by "
            "their arrival, which is less even; restart the camera, or give its true rate by --fps"
        )
    return "its clock keeps time"


def _bit_rate(feed: Feed, sight: SensorSample | None) -> str:
    traffic = feed.sources[0].traffic
    if not (traffic.bytes and sight and sight.last.t > sight.first.t):
        return ""
    bits = 8 * traffic.bytes / (sight.last.t - sight.first.t)
    needed = MIN_BITS * min(MAX_PIXELS, sight.last.image.shape[0] * sight.last.image.shape[1])
    if bits < needed:
        raise InputError(
            f"its bit rate is {bits / 1e3:.0f} kbit/s, which can leave faint breathing out; "
            f"set a constant {4 * needed / 1e3:.0f} kbit/s or more"
        )
    return f"a bit rate of {bits / 1e3:.0f} kbit/s"
