"""From every sensor's frames to what is measured of them each second."""

import math
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np

from breathcam.errors import InputError
from breathcam.features.boxes import WHOLE, Box, surroundings
from breathcam.features.front_ends import FrontEnd
from breathcam.features.liveness import Liveness
from breathcam.features.view import View
from breathcam.features.windows import SensorWindow, Windows, crop
from breathcam.frame import Array, Frame
from breathcam.measured import MAX_STREAMS, Layout, SensorSecond
from breathcam.sensors.calibration import Calibration

MIN_PART = 100  # pixels to a side; with fewer there is no resolution to gain
MISMATCH_S = 0.5, 30  # in a file, and live, where a second sensor may be slow to start
NEVER_S = 1e9


class SensorStream:
    def __init__(self, window: SensorWindow) -> None:
        self.window, self.liveness = window, Liveness()
        self._frames: list[tuple[float, bool]] = []
        self._frame_t = -math.inf

    def add(self, frame: Frame, image: Array, t: float) -> None:
        self._frame_t, changed = t, self.liveness.note(frame.image, t)
        if frame.sensor != "ecg":
            self._frames.append((t, changed))
        part = self.window.layout.part
        self.window.stream.push(image if part == WHOLE["main"] else crop(image, part), t)

    def measure(self, t: int, live: bool) -> SensorSecond:
        liveness, frames, self._frames = self.liveness, self._frames, []
        alive_t = (
            liveness.alive_t(following) if live else self._frame_t for following in (False, True)
        )
        alone, following = (min(NEVER_S, t - at) for at in alive_t)
        changes, look = self.window.stream.measured(t)
        return SensorSecond(
            self.window.layout,
            changes,
            [(round(float(t - at), 4), changed) for at, changed in frames],
            (float(alone), float(following)),
            look,
            liveness.texture()[0],
            liveness.detail(),
        )


class Streams:
    def __init__(
        self,
        front: FrontEnd,
        live: bool,
        calibration: Calibration,
        zones: Iterable[Box] = WHOLE.values(),
        ignored: Sequence[Box] = (),
    ) -> None:
        self._front, self._live, self._calibration = front, live, calibration
        self._part = surroundings(zones)
        self._windows = Windows(front, list(ignored))
        self._unread_t: float | None = None
        self._sensors: dict[tuple[str, int], SensorStream] = {}
        self._start: float | None = None
        self.now = 0.0

    def tick(self, t: float) -> float:
        """Returns the seconds since the first time that it was given."""
        self._start = t if self._start is None else self._start
        self.now = max(self.now, t - self._start)
        return t - self._start

    def place(self, frame: Frame) -> float | None:
        """The frame's time since the start, or None if the model does not read its sensor."""
        if frame.sensor not in self._front.sensors:
            self._skip_unread(frame)
            return None
        if (key := (frame.sensor, frame.stream)) not in self._sensors:
            if len(self._sensors) == MAX_STREAMS:
                raise InputError(f"at most {MAX_STREAMS} streams can be fused")
            window = self._windows.open(len(self._sensors), self._layout(frame))
            self._sensors[key] = SensorStream(window)
        return self.tick(frame.t)

    def add(self, frame: Frame, t: float) -> None:
        self._sensors[frame.sensor, frame.stream].add(frame, self._calibration.mend(frame), t)

    def silent_s(self, stream: int) -> float:
        """Seconds since a source last showed that it works; 0 for one that no model reads."""
        streams = (one for (_, number), one in self._sensors.items() if number == stream)
        return min((self.now - one.liveness.alive_t() for one in streams), default=0)

    def measure(self, t: int) -> list[SensorSecond]:
        return [one.measure(t, self._live) for one in self._sensors.values()]

    def view(self, t: int, sensors: list[SensorSecond], following: bool) -> View | None:
        """The view of a measured or replayed second. None when no sensor works."""
        if not self._sensors:
            self._windows.replay(t, sensors)
        view = self._windows.view(t, sensors, following)
        for number, one in enumerate(self._sensors.values()):
            # A chest that fills the crop looks like camera shake. Use the full frame to tell.
            layout = one.window.layout
            if one.window.sways and not following and layout.part != WHOLE["main"]:
                whole = msgspec.structs.replace(layout, part=WHOLE["main"])
                one.window = self._windows.open(number, whole)
        return view

    def _layout(self, frame: Frame) -> Layout:
        """A camera's picture is cropped to the zones, which gives them a finer grid."""
        crops = self._front.crops_to_zones and frame.sensor == "rgb"
        crops = crops and min(np.multiply(self._part[2:], frame.image.shape[1::-1])) >= MIN_PART
        to_shared = tuple(self._calibration.to_shared(frame.sensor).ravel().tolist())
        part = self._part if crops else WHOLE["main"]
        return Layout(frame.sensor, frame.image.shape, part, to_shared)

    def _skip_unread(self, frame: Frame) -> None:
        """Skips a stream that the model cannot read, and refuses a source that has no other."""
        self._unread_t = frame.t if self._unread_t is None else self._unread_t
        if not self._sensors and frame.t - self._unread_t > MISMATCH_S[self._live]:
            raise InputError(
                f"this model reads {' or '.join(self._front.sensors)}, and the source gives "
                f"{frame.sensor}; choose a --model for it from breathcam models"
            )
