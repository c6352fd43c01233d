"""HLS. FFmpeg follows the playlists, and asks here for each file, so that TLS is verified and
nothing is fetched from another host."""

import io
import logging
import re
import time
from collections.abc import Callable
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPResponse
from statistics import median

import av

from breathcam.sensors import network
from breathcam.sensors.source import Frames, Traffic
from breathcam.text.urls import Address, split_address

log = logging.getLogger(__name__)

MAX_BYTES = 64 * 2**20  # of a segment
BEHIND = 2  # segments, so that the next is there when one ends
PATIENCE_S = 30.0
MAX_JUMP_S = 2.0
PORTS = {"http": 80, "https": 443}
OPTIONS = {"live_start_index": str(-BEHIND), "http_persistent": "0", "http_multiple": "0"}
DURATION = re.compile(rb"#EXTINF:\s*(\d{1,4}(?:\.\d+)?)")


class Hls:
    """One camera's HLS stream, kept across reconnections."""

    def __init__(self) -> None:
        self._playlists: set[bytes] = set()  # the latest of each that the last opening read

    def frames(
        self,
        address: Address,
        response: HTTPResponse,
        get: Callable[..., HTTPResponse],
        traffic: Traffic,
        colour: bool,
    ) -> Frames:
        latest: dict[str, bytes] = {}
        refusals: list[OSError] = []

        def take(url: str, response: HTTPResponse) -> io.BytesIO:
            with response:
                data = response.read(MAX_BYTES + 1)
            if len(data) > MAX_BYTES:
                raise OSError(f"a part of its stream is over {MAX_BYTES >> 20} MB")
            if data.lstrip(b"\xef\xbb\xbf").startswith(b"#EXTM3U") and DURATION.search(data):
                latest[url] = self._note(data, url in latest, traffic)
            file = io.BytesIO(data)
            file.name = response.url  # by which FFmpeg resolves the names in it
            return file

        def fetch(url: str, _: int, options: dict[str, str]) -> io.BytesIO:
            """With EXT-X-BYTERANGE, a segment is a part of a file."""
            start, end = (int(options.get(key, 0)) for key in ("offset", "end_offset"))
            try:
                wanted = {"Range": f"bytes={start}-{end - 1}"} if end else {}
                file = take(url, answer := get(beside(address, url), headers=wanted))
                if end and answer.status != HTTPStatus.PARTIAL_CONTENT:
                    return io.BytesIO(file.getvalue()[start:end])
                return file
            except OSError as error:  # PyAV would print it, and FFmpeg go on to the next
                refusals.append(error)
                return io.BytesIO()

        try:
            first = take(address.url(), response)
            container = network.open_stream(
                first, OPTIONS, format="hls", io_open=fetch, timeout=PATIENCE_S
            )
            with closing(network.frames(container, traffic, colour, None)) as frames:
                yield from _paced(frames)
        except (av.FFmpegError, OSError):
            if not refusals:
                raise
        finally:
            self._playlists = set(latest.values()) or self._playlists
        if refusals:
            raise refusals[-1]

    def _note(self, playlist: bytes, reloaded: bool, traffic: Traffic) -> bytes:
        """Refuses a playlist that has not advanced, so that old breaths are not replayed as
        live."""
        if b"#EXT-X-ENDLIST" in playlist or (playlist in self._playlists and not reloaded):
            raise OSError("its playlist has ended or stands still, so it is not live")
        delay_s = (BEHIND + 1) * median(map(float, DURATION.findall(playlist)))
        if delay_s > 1.5 * traffic.delay_s:
            log.warning(
                "HLS makes alarms up to %.0f s late; use RTSP if the camera has it", delay_s
            )
            traffic.delay_s = delay_s
        return playlist


def beside(camera: Address, url: str) -> Address:
    """A segment's address, with the camera's login. One on another host is refused."""

    def place(address: Address) -> tuple[str, str, int | None]:
        return address.scheme, address.host.lower(), address.port or PORTS.get(address.scheme)

    if not (address := split_address(url)) or place(address) != place(camera):
        raise OSError("it names another host, which is not followed; give that address")
    return camera._replace(path=address.path)


def _paced(frames: Frames) -> Frames:
    """Frames arrive a segment at a time, so release each at its own timestamp."""
    offset = None
    for frame in frames:
        now = time.monotonic()
        if offset is None or abs(frame.t + offset - now) > MAX_JUMP_S:
            offset = now - frame.t
        time.sleep(max(0, frame.t + offset - now))
        yield frame
