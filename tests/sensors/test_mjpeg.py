import base64
import hashlib
import re
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.sensors import mjpeg, open_source
from breathcam.sensors.source import Hints
from tests.helpers import certificate, sim_frames, until_failure, watch

LOGIN = "me@mail.example:p#ss/word"
# How firmwares frame each picture.
PARTS = {
    "ESP32": b"\r\n--x\r\nContent-Length: %(size)d\r\nX-Timestamp: %(t)f\r\n\r\n%(jpeg)s",
    "boundary last": b"x-timestamp: %(t)f\r\nContent-Length: %(size)d\r\n\r\n%(jpeg)s\r\n--x\r\n",
    "no length": b"--x\nX-Timestamp:%(t)f\n\n%(jpeg)s\n",
}


def jpeg(image, *options):
    return cv2.imencode(".jpg", image, options)[1].tobytes()


def part(form, frame):
    data = jpeg(frame.image)
    return PARTS[form] % {b"size": len(data), b"t": 100 + frame.t, b"jpeg": data}


def is_logged_in(scheme, header):
    if scheme == "Basic":
        return header == f"Basic {base64.b64encode(LOGIN.encode()).decode()}"

    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    secret, given = md5(LOGIN.replace(":", ":cot:")), re.search(r'response="(\w+)"', header)
    return given and given[1] == md5(f"{secret}:once:{md5('GET:/stream')}")


@pytest.fixture
def serve():
    servers = []

    def serve(parts, login=None, tls=None, status=200, **headers):
        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_GET(self):
                allowed = not login or is_logged_in(login, self.headers.get("Authorization", ""))
                self.send_response(status if allowed else 401)
                usual = {"Content-Type": "multipart/x-mixed-replace;boundary=x"}
                usual["WWW-Authenticate"] = f'{login} realm="cot", nonce="once"'
                for name, value in (usual | headers).items():
                    self.send_header(name, value)
                if "Content-Length" not in headers:
                    self.send_header("Transfer-Encoding", "chunked")
                self.end_headers()
                self.close_connection = True
                with suppress(OSError):
                    for data in [*parts, b""] if allowed else [b""]:
                        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls, tls.with_suffix(".key"))
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        return f"127.0.0.1:{server.server_port}/stream"

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("form", PARTS)
def test_the_rate_is_by_the_cameras_timestamps(serve, form):
    address = serve([part(form, frame) for frame in sim_frames("sim:rgb?rate=18", 25)])
    found = watch(open_source(f"http://{address}").read())
    assert found[-1].rr == pytest.approx(18, abs=1)


ONE = [b"--x\r\n\r\n" + jpeg(np.full((32, 32, 3), (0, 0, 200), np.uint8))]


@pytest.mark.parametrize("login", ["Basic", "Digest"])
def test_a_login_works_and_a_wrong_one_is_named(serve, login):
    address = serve(ONE, login)
    (frame,) = open_source(f"http://{LOGIN}@{address}").read_colour()
    assert frame.image[0, 0] == pytest.approx((200, 0, 0), abs=4)
    for before in ("me:wrong@", ""):
        assert "refuses the login" in until_failure(f"http://{before}{address}")[1]


def test_https_trusts_the_cameras_own_certificate_and_no_other(serve, tmp_path):
    own, stranger = certificate(tmp_path, "camera"), certificate(tmp_path, "stranger")
    url = f"https://{serve(ONE, tls=own)}"
    assert len(list(open_source(url, Hints(camera_ca=own)).read())) == 1
    for other in (None, stranger):
        assert "not trusted" in until_failure(open_source(url, Hints(camera_ca=other)))[1]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"Content-Type": "text/html", "Content-Length": "9"}, ":81/stream"),
        ({"status": 302, "Location": "http://127.0.0.1:1/"}, "another host"),
        ({"parts": [bytes(2**20)] * 17}, "without a JPEG"),
    ],
)
def test_what_is_no_stream_is_named(serve, answer, words):
    assert words in until_failure(f"http://{serve(**{'parts': ONE} | answer)}")[1]


NOISE = np.random.default_rng(0).integers(0, 255, (24, 24), np.uint8)
PLAIN = jpeg(NOISE, cv2.IMWRITE_JPEG_RST_INTERVAL, 1)
THUMBNAILED = PLAIN[:2] + b"\xff\xe1" + (len(PLAIN) + 2).to_bytes(2, "big") + PLAIN + PLAIN[2:]
PICTURES = [PLAIN, jpeg(NOISE, cv2.IMWRITE_JPEG_PROGRESSIVE, 1), THUMBNAILED]
STREAM = PLAIN[:-40] + b"".join(b"\r\n--x\r\n\r\n" + picture for picture in PICTURES)


@given(st.lists(st.integers(0, len(STREAM)), max_size=40))
def test_pictures_survive_any_split_and_one_that_was_cut_short(cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    chunks = [STREAM[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
    assert [picture for _, picture in mjpeg.split_pictures(chunks)] == PICTURES
