"""A device or a file to frames with capture times. A new sensor is one file and one line here."""

import importlib
import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from breathcam.errors import InputError, require_codecs
from breathcam.frame import moved
from breathcam.sensors.source import Frames, Hints, Source
from breathcam.text.urls import hide_secrets, split_scheme

DRIVERS = {
    "auto": "auto",
    "flirone": "flirone",
    "http": "http",
    "https": "http",
    "jetson-csi": "jetson_csi",
    "kinect": "kinect",
    "lepton": "lepton",
    "lepton-spi": "lepton_spi",
    "picamera": "picamera",
    "realsense": "realsense",
    "rtmp": "rtsp",
    "rtmps": "rtsp",
    "rtsp": "rtsp",
    "rtsps": "rtsp",
    "sim": "sim",
    "tc001": "tc001",
}
SUFFIXES = {
    ".npz": "npz",
    ".tif": "stills",
    ".tiff": "stills",
    ".trace": "trace",
    ".bag": "realsense",
    ".db3": "realsense",
    ".csv": "ecg",
    ".tsv": "ecg",
    ".txt": "ecg",
}
DECODED = ("http", "rtsp", "video")  # the drivers that need PyAV


def open_source(name: str, hints: Hints | None = None) -> Source:
    """Check a source and its library. A device is not touched until its frames are read."""
    path = Path(name)
    scheme, _ = split_scheme(f"{name}:" if name == "auto" else name)
    if name.startswith(("/dev/video", "/dev/v4l/")):
        driver = "v4l2"
    elif scheme in DRIVERS:
        driver = DRIVERS[scheme]
    elif scheme and not os.path.exists(name):
        known = ", ".join(f"{scheme}:" for scheme in DRIVERS if scheme != "auto")
        raise InputError(f"{hide_secrets(name)} is neither a file nor a source; these are: {known}")
    else:
        driver = "stills" if os.path.isdir(name) else SUFFIXES.get(path.suffix.lower(), "video")
    hints = hints or Hints()
    if driver in DECODED:
        require_codecs()
    source = importlib.import_module(f"breathcam.sensors.{driver}").source(name, hints)
    if not (hints.fps and source.pictures):
        return source
    read, colour = (
        partial(_at_rate, way, hints.fps)
        for way in (source.read, source.read_colour or source.read)
    )
    return replace(source, read=read, read_colour=colour, duration_s=None)


def _at_rate(read: Callable[[], Frames], fps: float) -> Frames:
    counts = Counter[tuple[str, int]]()
    with closing(read()) as frames:
        for frame in frames:
            yield moved(frame, counts[frame.sensor, frame.stream] / fps)
            counts[frame.sensor, frame.stream] += 1
