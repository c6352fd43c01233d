"""`breathcam record`: every stream, lossless, with capture times, in Matroska."""

import logging
import os
from collections.abc import Sequence
from contextlib import closing
from fractions import Fraction
from itertools import count
from pathlib import Path

import av

from breathcam.errors import InputError, reason
from breathcam.frame import Frame
from breathcam.outputs.output import check_writable
from breathcam.sensors.feed import Feed
from breathcam.sensors.video import RECORDING_FORMAT
from breathcam.text.files import private

log = logging.getLogger(__name__)

MILLISECOND = Fraction(1, 1000)
GATHER_S = 3.0  # Matroska declares its tracks first, so the first frames wait for the others
GATHER_BYTES = 128 * 2**20
SYNC_S = 2.0
# Short clusters, written at once, so that a cut file holds all but its last moments.
MUXING = {"cluster_time_limit": "500", "flush_packets": "1", "max_interleave_delta": "100000"}

Layout = dict[tuple[str, int], tuple[int, ...]]


class Recording:
    def __init__(self, path: Path, layout: Layout, live: bool, origin: float, mode: str) -> None:
        self.layout, self._origin, self._synced_t = layout, origin, origin
        self._file = open(path, mode, buffering=0, opener=private)  # noqa: SIM115
        self._container = av.open(self._file, "w", format="matroska", container_options=MUXING)
        self._container.metadata["BREATHCAM_FORMAT"] = str(RECORDING_FORMAT)
        self._container.metadata["BREATHCAM_LIVE"] = str(int(live))
        self._tracks = {}
        for (sensor, stream), shape in layout.items():
            track = self._container.add_stream("ffv1", options={"level": "3", "g": "1"})
            track.height, track.width = shape[:2]
            track.pix_fmt = "gray16le" if sensor != "rgb" else "bgr0" if shape[2:] else "gray"
            track.time_base = track.codec_context.time_base = MILLISECOND
            track.metadata.update(BREATHCAM_SENSOR=sensor, BREATHCAM_STREAM=str(stream))
            self._tracks[sensor, stream] = track

    def write(self, frame: Frame) -> None:
        track = self._tracks[frame.sensor, frame.stream]
        layout = "rgb24" if frame.image.ndim == 3 else track.pix_fmt
        picture = av.VideoFrame.from_ndarray(frame.image.copy(), format=str(layout))
        picture.pts, picture.time_base = round(1000 * (frame.t - self._origin)), MILLISECOND
        self._container.mux(track.encode(picture))
        if frame.t - self._synced_t > SYNC_S:
            self._synced_t = frame.t
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file, self._container:
            for track in self._tracks.values():
                self._container.mux(track.encode(None))


class Recorder:
    """A track cannot change its size or be added later, so either begins a new file."""

    def __init__(self, path: Path, live: bool, overwrite: bool) -> None:
        self._path, self._live, self._mode = path, live, "wb" if overwrite else "xb"
        self._waiting: list[Frame] = []
        self._recording: Recording | None = None
        self.frames = 0

    def add(self, frame: Frame) -> None:
        self.frames += 1
        if self._recording:
            return self._write(frame)
        self._waiting.append(frame)
        size = sum(waiting.image.nbytes for waiting in self._waiting)
        if frame.t - self._waiting[0].t > GATHER_S or size > GATHER_BYTES:
            self._begin()
        return None

    def close(self) -> None:
        if self._waiting:
            self._begin()
        if self._recording:
            self._recording.close()

    def _begin(self) -> None:
        waiting, self._waiting = self._waiting, []
        layout = dict(sorted({(f.sensor, f.stream): f.image.shape for f in waiting[::-1]}.items()))
        self._recording = Recording(self._path, layout, self._live, 0.0, self._mode)
        for frame in waiting:
            self._write(frame)

    def _write(self, frame: Frame) -> None:
        assert self._recording
        key = frame.sensor, frame.stream
        if self._recording.layout.get(key) != frame.image.shape:
            self._recording.close()
            names = (self._path.with_stem(f"{self._path.stem}-{part}") for part in count(2))
            path = next(name for name in names if not name.exists())
            log.warning("a stream began or changed its size; going on in %s", path)
            layout = self._recording.layout | {key: frame.image.shape}
            self._recording = Recording(path, layout, self._live, frame.t, "xb")
        self._recording.write(frame)


def check_target(path: Path, sources: Sequence[str], overwrite: bool) -> None:
    if path.suffix.lower() != ".mkv":
        raise InputError(f"a recording is a Matroska file; end {path} in .mkv")
    check_writable(path)
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in sources):
        raise InputError(f"{path} is also the source; choose another name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or add --overwrite")


def record(feed: Feed, path: Path, overwrite: bool = False) -> None:
    if not all(source.pictures for source in feed.sources):
        raise InputError("a recording holds pictures, and an ECG has none; keep its own file")
    recorder = Recorder(path, feed.live, overwrite)
    try:
        with closing(recorder), closing(feed.events()) as events:
            for event in events:
                if isinstance(event, Frame):
                    recorder.add(event)
    except (OSError, av.FFmpegError) as error:
        raise InputError(
            f"cannot write {path}: {reason(error)}; what was written replays"
        ) from error
    if not recorder.frames:
        raise InputError("no frame came, so nothing was recorded; try breathcam doctor")
    log.info("recorded %d frames in %s; %d were dropped", recorder.frames, path, feed.dropped)
