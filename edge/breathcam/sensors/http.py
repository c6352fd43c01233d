"""Cameras over HTTP: MJPEG, FLV and HLS, told apart by how they begin."""

import ssl
from contextlib import suppress
from functools import partial
from http.client import HTTPException, HTTPResponse
from string import punctuation
from types import SimpleNamespace
from urllib import request
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urljoin

import av

from breathcam.errors import reason
from breathcam.sensors import mjpeg, network
from breathcam.sensors.hls import Hls, beside
from breathcam.sensors.source import Frames, Hints, Source, Traffic
from breathcam.text.urls import Address

REDIRECTS, MAX_REDIRECTS = (301, 302, 303, 307, 308), 3


def source(name: str, hints: Hints) -> Source:
    return network.camera(name, hints, partial(_read, Hls()))


def _read(
    hls: Hls, address: Address, tls: ssl.SSLContext | None, traffic: Traffic, colour: bool
) -> Frames:
    with _get(address, tls) as response, suppress(HTTPException):  # cut within a chunk
        kind, start = response.headers.get_content_type(), response.peek(16)
        try:
            if start.startswith(b"FLV") or "flv" in kind:
                stream = SimpleNamespace(read=response.read1)
                yield from network.frames(
                    network.open_stream(stream, {}, format="flv"), traffic, colour
                )
            elif b"#EXTM3U" in start[:16] or "mpegurl" in kind:
                yield from hls.frames(address, response, partial(_get, tls=tls), traffic, colour)
            elif kind in ("text/html", "image/jpeg") and response.length is not None:
                raise OSError(f"it gives {kind}, not a stream; an ESP32-CAM's is at :81/stream")
            else:
                yield from mjpeg.frames(iter(partial(response.read1, 2**16), b""), traffic, colour)
        except av.FFmpegError as error:  # which holds the URL
            raise OSError(f"its stream cannot be read ({reason(error)})") from None


def _get(
    address: Address,
    tls: ssl.SSLContext | None,
    headers: dict[str, str] | None = None,
    redirects: int = MAX_REDIRECTS,
) -> HTTPResponse:
    """With no proxy and no redirect to elsewhere, so that a login goes to the camera alone."""
    url = address._replace(path=quote(address.path or "/", punctuation.replace("#", ""))).url()
    logins = request.HTTPPasswordMgrWithDefaultRealm()
    if address.user is not None:
        logins.add_password(None, url, address.user, address.password or "")
    opener = request.OpenerDirector()
    for handler in (
        request.HTTPSHandler(context=tls) if tls else request.HTTPHandler(),
        request.HTTPDigestAuthHandler(logins),
        request.HTTPBasicAuthHandler(logins),
        request.HTTPErrorProcessor(),
        request.HTTPDefaultErrorHandler(),
    ):
        opener.add_handler(handler)
    try:
        return opener.open(request.Request(url, headers=headers or {}), timeout=network.READ_S)
    except HTTPError as error:
        if error.code in REDIRECTS and redirects and (target := error.headers["Location"]):
            return _get(beside(address, urljoin(url, target)), tls, headers, redirects - 1)
        problem = f"it answers with HTTP {error.code}; check the path"
        raise OSError(network.REFUSED if error.code in (401, 403) else problem) from None
    except URLError as error:
        cause = error.reason
        raise network.explain(cause if isinstance(cause, BaseException) else error) from None
    except HTTPException:  # its message may hold the URL
        raise OSError("it does not answer in HTTP; check the port") from None
    except ValueError:  # urllib's word for a challenge that it cannot meet
        raise OSError(network.REFUSED) from None
