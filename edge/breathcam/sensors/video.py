"""Video files, by their own timestamps and rotation; also `record` and Azure Kinect files."""

import logging
import math
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, cast

import av
import cv2
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.frame import DTYPES, Array, Frame, check_size
from breathcam.sensors.source import Frames, Hints, Source, Traffic, check_file
from breathcam.sensors.viewer import Viewer

log = logging.getLogger(__name__)

RECORDING_FORMAT = 1
# Before 19, PyAV fails on a tag in a legacy code page unless told not to; 19 cannot be told.
LENIENT: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
# Limited range costs nothing: motion does not depend on contrast.
PLANAR = frozenset(
    f"yuv{range_}{chroma}p" for range_ in ("", "j") for chroma in (410, 411, 420, 422, 440, 444)
) | {"gray", "nv12", "nv21"}
NUMBERS = re.compile("gray1[246]")  # the formats that hold a sensor's own values
TURNS = {1: cv2.ROTATE_90_COUNTERCLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_CLOCKWISE}
NO_RATE = 997  # frames a second. FFmpeg takes this where it would otherwise make up 25
LOOKED_AT = 200  # packets that are read to tell a video track from a cover picture
# The size of a Lepton 2 or a FLIR ONE, and of no ordinary camera. Read as motion, its two pixels of
# nostril drown in the head's sway, and a pause does not show.
SMALL_THERMAL, STRETCHED = [60, 80], 190  # and the grey levels that a viewer's picture spans
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg draws text files as video

Tracks = dict[int, tuple[str, int]]


def source(name: str, hints: Hints) -> Source:
    path = Path(name)
    check_file(path)
    with _open(path) as container:
        tags, fps = _tags(container.metadata), _bare_fps(path, container, hints)
        duration_s = container.duration / av.time_base if container.duration and not fps else None
        tracks = _tracks(path, container, hints.sensor)
    version = tags.get("BREATHCAM_FORMAT", "0")
    if not version.isdigit() or int(version) > RECORDING_FORMAT:
        raise InputError(f"{path} has the newer recording format {version}; upgrade breathcam")
    traffic = Traffic()
    return Source(
        name,
        lambda: _read(path, tracks, fps, traffic, colour=False),
        lambda: _read(path, tracks, fps, traffic, colour=True),
        recorded=version != "0",
        was_live=tags.get("BREATHCAM_LIVE") == "1",
        duration_s=duration_s,
        traffic=traffic,
    )


def _open(path: Path) -> av.container.InputContainer:
    try:
        # A playlist in a file must not send the unit out to the network.
        options = {"protocol_whitelist": "file", "framerate": str(NO_RATE)}
        return av.open(f"file:{path}", options=options, **LENIENT)
    except av.FFmpegError as error:
        raise InputError(
            f"{path} is not a video, or its index is missing ({reason(error)}); "
            "give a file that FFmpeg plays"
        ) from error


def _tags(metadata: dict[str, str]) -> dict[str, str]:
    return {key.upper(): value for key, value in metadata.items()}


def _bare_fps(path: Path, container: av.container.InputContainer, hints: Hints) -> float | None:
    """For a stream without timestamps, the frame rate that it states."""
    for video in container.streams.video[:1] if container.format.name not in TEXT_FORMATS else ():
        if NO_RATE in (video.average_rate, video.base_rate) or container.format.name == "mpjpeg":
            stated = video.codec_context and video.codec_context.framerate
            own = stated != NO_RATE and container.format.name != "mpjpeg" and stated
            if not (fps := hints.fps or own):
                raise InputError(f"{path} does not say how many frames it has a second; give --fps")
            return float(fps)
    return None


def _tracks(path: Path, container: av.container.InputContainer, sensor: str | None) -> Tracks:
    """The sensor and stream number of each track to read, by its index."""
    covers = av.stream.Disposition.attached_pic
    videos = [s for s in container.streams.video if s.codec_context and not s.disposition & covers]
    if not videos or container.format.name in TEXT_FORMATS:
        held = "audio alone" if container.streams.audio else "no video"
        raise InputError(f"{path} holds {held}; give a video file")
    tracks = {}
    for video in videos:
        tags = _tags(video.metadata)
        if tags.get("BREATHCAM_SENSOR") in DTYPES and tags.get("BREATHCAM_STREAM", "").isdigit():
            tracks[video.index] = tags["BREATHCAM_SENSOR"], int(tags["BREATHCAM_STREAM"])
        elif tags.get("TITLE") == "DEPTH":
            tracks[video.index] = "depth", 0
    if not tracks:
        main = _main_track(container, videos)
        tracks = {main.index: (_holds(path, main, sensor), 0)}
    for video in videos:
        if video.index in tracks and video.width:
            check_size(video.width, video.height)
    return tracks


def _main_track(
    container: av.container.InputContainer, videos: list[av.VideoStream]
) -> av.VideoStream:
    """The largest that moves. Not every cover picture is marked as one."""
    packets = Counter[int]()
    with suppress(av.FFmpegError):
        for packet in islice(container.demux(videos), LOOKED_AT if len(videos) > 1 else 0):
            packets[packet.stream.index] += packet.size > 0
    return max(videos, key=lambda video: (packets[video.index] > 1, video.width * video.height))


def _holds(path: Path, video: av.VideoStream, sensor: str | None) -> str:
    pixels = video.codec_context.pix_fmt or ""
    if pixels.startswith("gray16") and not sensor:
        raise InputError(f"{path} holds 16-bit numbers; give --sensor thermal or --sensor depth")
    if sensor not in (None, "rgb", "thermal") and not NUMBERS.match(pixels):
        raise InputError(f"{path} holds pictures, and not a sensor's numbers; leave out --sensor")
    if not sensor and sorted((video.height, video.width)) == SMALL_THERMAL and _is_stretched(path):
        log.info("%s is read as a thermal viewer's video; if it is not, give --sensor rgb", path)
        return "thermal"
    return sensor or "rgb"


def _is_stretched(path: Path) -> bool:
    """Whether its first pictures each run from near black to near white."""
    with _open(path) as container, suppress(av.FFmpegError):
        pictures = [one.to_ndarray(format="gray") for one in islice(container.decode(video=0), 8)]
        return bool(pictures) and all(int(np.ptp(one)) > STRETCHED for one in pictures)
    return False


def _read(path: Path, tracks: Tracks, fps: float | None, traffic: Traffic, colour: bool) -> Frames:
    with _open(path) as container:
        # Lossless colour comes back as it went in, so that a replay is exact.
        exact = "BREATHCAM_FORMAT" in _tags(container.metadata)
        trouble: list[str] = []
        first: float | None = None
        t: float | None = None
        converters = {
            index: Converter(sensor, colour, exact) for index, (sensor, _) in tracks.items()
        }
        for track, picture in decode(container, list(tracks), trouble, traffic):
            before, t = t, None if fps else picture.time
            if t is None:
                t = 0 if before is None else before + 1 / float(fps or track.guessed_rate or 25)
            first = t if first is None else first
            yield Frame(converters[track.index].image(picture), t, *tracks[track.index])
        if t is None or first is None:
            raise InputError(f"{path} has no frame that can be decoded; it is damaged")
        promised_s = 0 if fps else _promised_s(container, next(iter(tracks)))
        if (t if exact else t - first) < promised_s - 1.5 or (exact and not promised_s):
            trouble.append("it is cut off")
        if trouble:
            log.warning("%s is damaged (%s); read to %.1f s", path, trouble[0], t - first)


def _promised_s(container: av.container.InputContainer, index: int) -> float:
    track = container.streams[index]
    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    return 0 if container.streams.audio else (container.duration or 0) / av.time_base


def decode(
    container: av.container.InputContainer,
    indices: list[int],
    trouble: list[str],
    traffic: Traffic,
    timeout_s: float | None = None,
) -> Iterator[tuple[av.stream.Stream, av.VideoFrame]]:
    """Decode past any damage, and note the first of it in `trouble`."""
    tracks = [container.streams[index] for index in indices]
    for track in tracks:
        traffic.codec = track.codec_context.name
        track.codec_context.thread_count = 1  # more threads cost more CPU and memory in all
        track.codec_context.options["max_pixels"] = str(8192 * 8192)
    try:
        asked_at, keyed = time.perf_counter(), False
        for packet in container.demux(tracks):
            traffic.bytes += packet.size
            began = time.perf_counter()
            # When a read times out, FFmpeg gives up the frames that it held. They are not new.
            if timeout_s and began - asked_at >= timeout_s:
                trouble.append("it has stopped sending")
                return
            try:
                pictures = packet.decode()
            except av.FFmpegError as error:
                trouble[:] = trouble or [reason(error)]
                pictures = []
            traffic.decoding_s += time.perf_counter() - began
            keyed = keyed or packet.is_keyframe or bool(pictures)
            traffic.undecodable_at = -math.inf if keyed or not packet.size else time.monotonic()
            for picture in pictures:
                assert isinstance(picture, av.VideoFrame)
                if packet.is_corrupt or picture.is_corrupt:
                    trouble[:] = trouble or ["some frames are corrupt"]
                yield packet.stream, picture
            asked_at = time.perf_counter()
    except av.FFmpegError as error:
        trouble.append(reason(error))


class Converter:
    """Converts one track's pictures to images, with the format looked up once."""

    def __init__(self, sensor: str = "rgb", colour: bool = False, exact: bool = False) -> None:
        """With `exact`, a picture that was stored in colour stays so."""
        self._sensor, self._colour, self._exact = sensor, colour, exact
        self._layout: tuple[int, int, int] | None = None
        self._viewer = Viewer() if sensor == "thermal" else None

    def image(self, picture: av.VideoFrame) -> Array:
        plane = picture.planes[0]
        layout = height, width, line = picture.height, picture.width, plane.line_size
        if layout != self._layout or picture.key_frame:
            check_size(width, height)
            self._layout, self._turns, form = (
                layout,
                round(picture.rotation / 90) % 4,
                picture.format,
            )
            colour = self._colour or self._viewer or (self._exact and form.is_rgb)
            self._wanted = "rgb24" if colour else None if form.name in PLANAR else "gray"
        if self._sensor != "rgb" and NUMBERS.match(picture.format.name):
            padding = 16 - picture.format.components[0].bits  # FFmpeg scales 12 or 14 bits up
            numbers: Array = picture.to_ndarray(format="gray16le")
            return numbers >> padding if padding else numbers
        image: Array
        if self._wanted:
            image = picture.to_ndarray(format=self._wanted)
        else:  # luma, straight from the decoder
            image = np.ndarray((height, width), np.uint8, cast(bytes, plane), 0, (line, 1))
        image = self._viewer.centikelvin(image) if self._viewer else image
        return cv2.rotate(image, TURNS[self._turns]) if self._turns else image
