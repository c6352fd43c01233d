"""Every sensor's frames on one clock, as one set of series."""

import math
from dataclasses import replace

import cv2
import numpy as np

from breathcam.errors import InputError
from breathcam.features.edges import measure_edges
from breathcam.features.flow import halve
from breathcam.features.front_ends import FrontEnd
from breathcam.features.series import SECONDS, STEP_HZ, Cells, join
from breathcam.frame import Array, Frame
from breathcam.monitor.checks import no_frames
from breathcam.monitor.pace import PaceWatch
from breathcam.monitor.settings import Settings
from breathcam.monitor.view import Picture, View
from breathcam.monitor.zones import WHOLE, Box, outside, surroundings
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.liveness import Liveness
from breathcam.sensors.timeline import FAULT_S, Timeline

MAX_STREAMS = 4
LOOK_PIXELS = 180 * 135
MIN_PART = 100  # pixels to a side; with fewer there is no resolution to gain
LIGHT_JUMP = 0.3  # of the brightness in a step: a lamp was switched
MISMATCH_S = 0.5, 30  # in a file, and live, where a second sensor may be slow to start


class Track:
    """One sensor's stream, clock and place in the shared picture."""

    def __init__(
        self, frame: Frame, front: FrontEnd, offset: float | None, to_shared: Array, part: Box
    ) -> None:
        """Only `part` of a camera's picture is looked at, so that a zone buys resolution."""
        closely = front.looks_closely and frame.sensor == "rgb"
        closely = closely and min(np.multiply(part[2:], frame.image.shape[1::-1])) >= MIN_PART
        self.sensor, self._shape, self._front, self._whole = (
            frame.sensor,
            frame.image.shape,
            front,
            to_shared,
        )
        self.timeline = Timeline(offset)
        self.liveness, self.pace = Liveness(), PaceWatch()
        self.frame_t = -math.inf
        self._look_at(part if closely else WHOLE["main"])

    def window(self, t: int, following: bool) -> Cells:
        """A chest that fills the part moves it as a swaying mount would. Only the room can tell."""
        cells = self.stream.window(t)
        if cells.mount is not None and not following and self._part != WHOLE["main"]:
            self._look_at(WHOLE["main"])
            cells = self.stream.window(t)
        return replace(cells, places=self.places)

    def _look_at(self, part: Box) -> None:
        self._part = x, y, width, height = part
        self.stream = self._front.open(
            self.sensor, self.crop(np.broadcast_to(0, self._shape)).shape
        )
        self.to_shared = self._whole @ np.array([[width, 0, x], [0, height, y], [0, 0, 1]])
        self.places = self.stream.places.copy()
        self.places[:, :2] = self.places[:, :2] @ self.to_shared[:, :2].T + self.to_shared[:, 2]
        self.reach = self.stream.reach @ np.abs(self.to_shared[:, :2].T)

    def crop(self, image: Array) -> Array:
        (x, y, width, height), (rows, columns) = self._part, image.shape[:2]
        top, left = int(y * rows), int(x * columns)
        return image[top : top + math.ceil(height * rows), left : left + math.ceil(width * columns)]


class Streams:
    def __init__(
        self, front: FrontEnd, live: bool, calibration: Calibration, settings: Settings
    ) -> None:
        self._front, self._live, self._calibration = front, live, calibration
        self._part, self._ignored = surroundings(settings.boxes().values()), settings.ignored()
        self._unread_t: float | None = None
        self._tracks: dict[tuple[str, int], Track] = {}
        self._offset: float | None = None
        self._handovers_t: tuple[int, ...] = ()
        self.now = 0.0

    def tick(self, t: float) -> None:
        """Time has passed on the first sensor's clock."""
        first = next(iter(self._tracks.values()), None)
        if self._offset is None:
            self._offset = -t
        offset = first.timeline.offset if first else None
        self.now = max(self.now, t + (self._offset if offset is None else offset))

    def place(self, frame: Frame) -> float | None:
        """The frame's time since the start, or None if it is to be dropped."""
        if frame.sensor not in self._front.sensors:
            self._pass_over(frame)
            return None
        key = frame.sensor, frame.stream
        if key not in self._tracks:
            if len(self._tracks) == MAX_STREAMS:
                raise InputError(f"at most {MAX_STREAMS} streams can be fused")
            if self._offset is None:
                self._offset = -frame.t
            # A sensor with a clock of its own joins at the present moment.
            shared = self._live or abs(frame.t + self._offset - self.now) < 2 * FAULT_S
            offset = self._offset if shared else None
            to_shared = self._calibration.to_shared(frame.sensor)
            self._tracks[key] = Track(frame, self._front, offset, to_shared, self._part)
        t = self._tracks[key].timeline.place(frame.t, self.now)
        self.now = max(self.now, t or 0)
        return t

    def _pass_over(self, frame: Frame) -> None:
        """A model may read one of a FLIR ONE's two pictures, but not none."""
        self._unread_t = frame.t if self._unread_t is None else self._unread_t
        if not self._tracks and frame.t - self._unread_t > MISMATCH_S[self._live]:
            raise InputError(
                f"this model reads {' or '.join(self._front.sensors)}, and the source gives "
                f"{frame.sensor}; choose a --model for it from breathcam models"
            )

    def add(self, frame: Frame, t: float) -> None:
        track = self._tracks[frame.sensor, frame.stream]
        track.frame_t, changed = t, track.liveness.note(frame.image, t)
        if frame.sensor != "ecg":
            track.pace.note(t, changed)
        track.stream.push(track.crop(self._calibration.mend(frame)), t)

    def view(self, t: int, following: bool) -> View | None:
        """None when no sensor works."""
        tracks = self._tracks.values()
        alive_t = [one.liveness.alive_t(following) if self._live else one.frame_t for one in tracks]
        working = [track for track, at in zip(tracks, alive_t) if not no_frames.check(t, at)]
        if not working:
            return None
        windows, pictures, first = [], [], 0
        for track in self._tracks.values():
            cells = track.window(t, following)
            rows = range(first, first + len(track.places))
            if track not in working:  # its last breaths must not pass for a pause
                cells = replace(cells, series=0 * cells.series)
            elif track.stream.picture is not None:
                image, light = _coarse(track.stream.picture), track.stream.light(t)
                texture = track.liveness.texture()[0], track.liveness.rows
                edges = measure_edges(track.stream.picture, track.sensor)
                pictures.append(
                    Picture(track.sensor, image, rows, light, track.to_shared, *texture, edges)
                )
            windows.append(cells)
            first = rows.stop
        paces = (track.pace.at(t) for track in working)
        pace = max(paces, key=lambda pace: (pace.hz, len(pace.changes_t)))
        cells = join(windows)
        self._handovers_t = tuple(at for at in self._handovers_t if t - at < SECONDS)
        if len(windows) > 1 and _is_handover(windows, pictures):
            self._handovers_t += (t,)
        watched = None
        if self._ignored:
            reach = np.concatenate([track.reach for track in tracks])
            watched = outside(self._ignored, cells.places, reach)
            cells = replace(cells, series=cells.series * watched[:, None])
        return View(t, cells, tuple(pictures), watched, pace, self._handovers_t)


def _is_handover(windows: list[Cells], pictures: list[Picture]) -> bool:
    latest = slice(-STEP_HZ - 1, None)
    return any(np.ptp(cells.seen[latest]) for cells in windows) or any(
        np.abs(picture.light[latest]).max() > LIGHT_JUMP for picture in pictures
    )


def _coarse(picture: Array) -> Array:
    """In fine detail, a place looks different after every breath."""
    return cv2.blur(halve(picture, LOOK_PIXELS), (3, 3)) if picture.size > LOOK_PIXELS else picture
