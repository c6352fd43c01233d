"""A TOPDON TC001 or InfiRay P2 Pro: a USB camera with temperatures under its picture."""

import cv2
import numpy as np

from breathcam.frame import Frame
from breathcam.sensors.auto import TC001, video_nodes
from breathcam.sensors.source import Frames, Hints, Source, device_path
from breathcam.sensors.v4l2 import lasting_name, opened, pictures

WIDTH, HEIGHT = 256, 192
SETTINGS = {
    cv2.CAP_PROP_FRAME_WIDTH: WIDTH,
    cv2.CAP_PROP_FRAME_HEIGHT: 2 * HEIGHT,
    cv2.CAP_PROP_CONVERT_RGB: 0.0,
}
CENTIKELVIN = 100 / 64  # in each count


def source(name: str, hints: Hints) -> Source:
    path = device_path(name)

    def read() -> Frames:
        nonlocal path
        path = path and lasting_name(path)
        found = path or next((node for node, usb in video_nodes().items() if usb == TC001), "")
        if not found:
            raise OSError("it is not plugged in")
        yield from _read(found)

    return Source(name, read, device=True)


def _read(path: str) -> Frames:
    with opened(path, ("YUYV",), SETTINGS) as capture:
        for raw, t in pictures(capture):
            if raw.nbytes != 4 * WIDTH * HEIGHT:
                raise OSError("it offers no 256x384 picture; is it a TC001 or a P2 Pro?")
            counts = np.frombuffer(raw.tobytes(), "<u2").reshape(2, HEIGHT, WIDTH)[1]
            if counts.min() < counts.max():  # it is blank while it starts
                centikelvin = cv2.multiply(counts, CENTIKELVIN, dtype=cv2.CV_16U)
                yield Frame(centikelvin, t, "thermal")
