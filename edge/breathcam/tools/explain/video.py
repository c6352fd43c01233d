"""The chart as a video: a cursor runs through it, and the frames take the place of its map."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import av
import cv2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from breathcam.frame import Array, Frame
from breathcam.tools.explain.chart import PANELS
from breathcam.tools.explain.moments import Moment
from breathcam.web.picture import viewable

FPS = 8
GREEN, GREY, BLACK, WHITE = (60, 220, 130), (170, 170, 170), (0, 0, 0), (255, 255, 255)


def write_video(
    path: Path, figure: Figure, zones: Sequence[Sequence[Moment]], frames: Iterable[Frame]
) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    still = np.asarray(canvas.buffer_rgba())[..., :3]
    # Each axes' left, top, right and bottom, in pixels.
    boxes = np.array([axes.bbox.extents for axes in figure.axes])[:, [0, 3, 2, 1]]
    boxes = np.abs(boxes - [0, len(still)] * 2).astype(int).reshape(len(zones), -1, 4)
    seconds, written = len(zones[0]), 0
    with av.open(str(path), "w", "mp4") as file:
        stream = file.add_stream("libx264", FPS, {"crf": "24", "preset": "veryfast"})
        stream.height, stream.width = still.shape[:2]
        for frame in frames:
            while written / FPS <= min(frame.t, seconds):
                t, image = written / FPS, still.copy()
                for moments, own in zip(zones, boxes):
                    x = int(np.interp(t, (0, seconds), own[0, ::2]))
                    cv2.line(image, (x, own[0, 1]), (x, own[len(PANELS) - 1, 3]), BLACK)
                    left, top, right, bottom = own[len(PANELS)]
                    shown = _marked(frame, moments[max(0, int(t) - 1)], right - left, bottom - top)
                    image[top:bottom, left:right] = shown
                file.mux(stream.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
                written += 1
        file.mux(stream.encode())


def _marked(frame: Frame, moment: Moment, width: int, height: int) -> Array:
    image = cv2.resize(viewable(frame), (width, height), interpolation=cv2.INTER_AREA)
    image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
    reading = moment.reading
    for one in moment.tracks.values():
        for x, y in one.places:
            cv2.circle(
                image, (int(x * width), int(y * height)), 3, GREEN if one.measuring else GREY
            )
    words = f"{reading.rr} a minute" if reading.rr else f"{reading.status}: {reading.reason}"
    image[:22] = 0
    return cv2.putText(image, words, (5, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, WHITE, 1, cv2.LINE_AA)
