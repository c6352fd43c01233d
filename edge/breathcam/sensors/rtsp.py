"""Network cameras."""

import time
from functools import partial
from urllib.parse import urlsplit

import av

from breathcam.errors import InputError, reason
from breathcam.frame import Frame
from breathcam.sensors.source import Frames, Source
from breathcam.sensors.video import decode, to_image
from breathcam.text.urls import hide_secrets

TIMEOUTS_S = (10.0, 4.0)  # to open, and to read
OPTIONS = {"rtsp_transport": "tcp", "allowed_media_types": "video", "analyzeduration": "500000"}


def source(name: str) -> Source:
    try:
        host = urlsplit(name).hostname
    except ValueError:
        host = None
    if not host:
        raise InputError(f"{hide_secrets(name)}: write it as rtsp://[user:password@]host/path")
    return Source(
        hide_secrets(name), partial(_read, name, False), partial(_read, name, True), device=True
    )


def _read(url: str, colour: bool) -> Frames:
    trouble: list[str] = []
    try:
        with av.open(url, options=OPTIONS, timeout=TIMEOUTS_S) as container:
            if not container.streams.video:
                raise OSError("the stream holds no video")
            for _, picture in decode(container, [container.streams.video[0].index], trouble):
                t = time.monotonic() if picture.time is None else picture.time
                yield Frame(to_image(picture, colour=colour), t)
    except av.FFmpegError as error:
        raise OSError(reason(error)) from None  # the original holds the URL and its password
    if trouble:
        raise OSError(trouble[-1])
