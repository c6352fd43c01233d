"""FLV and HLS that FFmpeg wrote, from a plain web server."""

import subprocess
import threading
from contextlib import closing, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import numpy as np
import pytest

from breathcam.sensors import hls, open_source
from breathcam.text.urls import hide_secrets
from tests.helpers import need, until_failure


@contextmanager
def serving(folder):
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    asked = []
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def copy(clip, path, *options):
    subprocess.run(
        [need("ffmpeg"), "-v", "error", "-i", clip, "-c", "copy", *options, path], check=True
    )
    return path


@pytest.fixture
def playlist(clip, tmp_path):
    return copy(clip, tmp_path / "a.m3u8", "-hls_time", "3", "-hls_flags", "omit_endlist")


def test_flv_is_timed_by_its_own_stamps(clip, tmp_path):
    copy(clip, tmp_path / "stream", "-f", "flv")
    with serving(tmp_path) as (url, _):
        frames = list(open_source(f"{url}/stream?port=1935&app=bcs").read())
    assert len(frames) > 290 and np.diff([frame.t for frame in frames]) == pytest.approx(
        0.1, abs=2e-3
    )


def test_a_playlist_that_stands_still_is_not_played_again(playlist):
    with serving(playlist.parent) as (url, _):
        source = open_source(f"{url}/a.m3u8")
        with closing(source.read()) as frames:
            assert len(list(islice(frames, 3))) == 3
        assert source.traffic.delay_s == pytest.approx(9)
        frames, cause = until_failure(source)
    assert not frames and "stands still" in cause


def test_a_playlist_is_not_followed_to_another_host(playlist):
    with serving(playlist.parent) as (url, _), serving(playlist.parent) as (other, asked):
        playlist.write_text(playlist.read_text().replace("\na", f"\n{other}/a"))
        frames, cause = until_failure(f"{url}/a.m3u8")
    assert not frames and not asked and "another host" in cause


@pytest.mark.parametrize(
    "url",
    [
        "rtmp://camera/live/SECRET",
        "rtmps://camera/live?user=me&pass=SECRET",
        "http://camera/flv?port=1935&user=admin&password=SECRET",
        "https://camera/api/hls/0123456789abcdSECRET/master_playlist.m3u8",
        "https://camera/a.m3u8?jwt=SECRET",
    ],
)
def test_no_secret_of_these_is_shown(url):
    assert "SECRET" not in open_source(url).name + hide_secrets(f"cannot use {url} now")


@pytest.mark.parametrize("ranges", [True, False])
def test_each_part_of_one_file_is_played_once(clip, tmp_path, monkeypatch, ranges):
    def answer(handler):
        if not (ranges and (wanted := handler.headers["Range"])):
            return plain(handler)
        start, end = map(int, wanted.removeprefix("bytes=").split("-"))
        handler.send_response(206)
        handler.end_headers()
        return handler.wfile.write((tmp_path / "a.ts").read_bytes()[start : end + 1])

    plain = SimpleHTTPRequestHandler.do_GET
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer)
    monkeypatch.setattr(hls, "_paced", iter)
    monkeypatch.setattr(hls, "PATIENCE_S", 4)
    copy(clip, tmp_path / "a.m3u8", "-hls_time", "3", "-hls_flags", "omit_endlist+single_file")
    with serving(tmp_path) as (url, _), closing(open_source(f"{url}/a.m3u8").read()) as frames:
        times = [frame.t for frame in islice(frames, 40)]
    assert times[0] > 20 and np.diff(times) == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize("own", [True, False])
def test_a_redirect_is_followed_within_the_camera_alone(playlist, monkeypatch, own):
    def answer(handler):
        if handler.path != "/live":
            return plain(handler)
        handler.send_response(302)
        handler.send_header("Location", f"{'' if own else other}/a.m3u8?cookieCheck=1")
        return handler.end_headers()

    plain = SimpleHTTPRequestHandler.do_GET
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer)
    with serving(playlist.parent) as (url, _), serving(playlist.parent) as (other, asked):
        if own:
            with closing(open_source(f"{url}/live").read()) as frames:
                assert next(frames)
        else:
            assert "another host" in until_failure(f"{url}/live")[1] and not asked
