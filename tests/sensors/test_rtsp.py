"""Against MediaMTX, which restreams what FFmpeg sends it."""

import json
import signal
import socket
import subprocess
import time
from contextlib import closing, suppress

import pytest

from breathcam import InputError
from breathcam.sensors import network, open_source
from breathcam.sensors.source import Hints
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import certificate, from_conda, need, until_failure, wait_until
from tests.sensors.test_live import until_recovered

USER, PASSWORD = "me@mail.example", "p#ss@word"


class Server:
    def __init__(self, folder, clip):
        self.port, self.tls_port, self.processes = free_port(), free_port(), []
        self.certificate, self._config = certificate(folder, "camera"), folder / "mediamtx.yml"
        users = [
            {"user": "any", "permissions": [{"action": "publish"}]},
            {"user": USER, "pass": PASSWORD, "permissions": [{"action": "read"}]},
        ]
        settings = dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False) | {
            "rtspTransports": ["tcp"],
            "rtspEncryption": "optional",
            "rtspAddress": f"127.0.0.1:{self.port}",
            "rtspsAddress": f"127.0.0.1:{self.tls_port}",
            "rtspServerCert": str(self.certificate),
            "rtspServerKey": str(folder / "camera.key"),
            "authInternalUsers": users,
            "paths": {"cot": {}},
        }
        self._config.write_text(json.dumps(settings))
        self._camera = [need("ffmpeg"), "-re", "-stream_loop", "-1", "-i", clip, "-c", "copy"]
        self._camera += [
            "-f",
            "rtsp",
            "-rtsp_transport",
            "tcp",
            f"rtsp://127.0.0.1:{self.port}/cot",
        ]

    def start(self):
        self._run([from_conda("mediamtx") / "mediamtx", self._config])
        wait_until(lambda: listening(self.port) and listening(self.tls_port))
        self._run(self._camera)
        return self

    def _run(self, line):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self.processes.append(subprocess.Popen(line, **quiet))

    def close(self):
        while self.processes:
            self.processes[-1].kill()
            self.processes.pop().wait()

    def url(self, scheme="rtsp", password=PASSWORD):
        port = self.tls_port if scheme == "rtsps" else self.port
        return f"{scheme}://{USER}:{password}@127.0.0.1:{port}/cot"


@pytest.fixture
def server(tmp_path, clip):
    with closing(Server(tmp_path, clip)) as server:
        yield server.start()


def first_frame(source):
    with suppress(OSError), closing(source.read()) as frames:
        return next(frames, None)
    return None


def test_a_login_works_raw_or_escaped_and_a_wrong_one_is_named(server):
    for password in (PASSWORD, "p%23ss%40word"):
        source = open_source(server.url(password=password))
        assert wait_until(lambda source=source: first_frame(source)).image.shape == (120, 160)
    assert "refuses the login" in until_failure(server.url(password="wrong"))[1]


def test_rtsps_trusts_the_cameras_own_certificate_and_no_other(server, tmp_path):
    url, der = server.url("rtsps"), tmp_path / "camera.der"
    line = ["openssl", "x509", "-in", server.certificate, "-outform", "der", "-out", der]
    subprocess.run(line, check=True)
    for given in (server.certificate, der):
        source = open_source(url, Hints(camera_ca=given))
        assert wait_until(lambda source=source: first_frame(source))
    for given in (None, certificate(tmp_path, "stranger")):
        assert "not trusted" in until_failure(open_source(url, Hints(camera_ca=given)))[1]
    with pytest.raises(InputError, match="holds no certificate"):
        open_source(url, Hints(camera_ca=tmp_path / "camera.key"))


def test_it_recovers_when_its_server_returns(server, caplog):
    wait_until(lambda: first_frame(open_source(server.url())))
    seen = []
    for reading in until_recovered(server.url()):
        seen.append(reading.status == "sensor_fault")
        if reading.t == 7:
            server.close()
        elif seen[-1] and not server.processes:
            server.start()
    assert f"rtsp://{USER}:***@" in caplog.text
    assert "p#ss" not in caplog.text and "word@" not in caplog.text


def test_a_stream_that_stalls_gives_no_late_frame(server):
    source = open_source(server.url())
    wait_until(lambda: first_frame(source))
    times = []
    with suppress(OSError):
        for _ in source.read():
            times.append(time.monotonic())
            if len(times) == 20:
                server.processes[0].send_signal(signal.SIGSTOP)
    assert len(times) >= 20 and times[-1] - times[19] < network.READ_S


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "http"])
def test_a_name_that_does_not_resolve_is_the_cause(monkeypatch, scheme):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert "does not resolve" in until_failure(f"{scheme}://localhost:1/cot")[1]
