"""Against MediaMTX, which restreams what FFmpeg sends it."""

import json
import signal
import socket
import subprocess
import time
from contextlib import closing, suppress

import pytest

from breathcam import InputError, readings
from breathcam.sensors import network, open_source
from breathcam.sensors.source import Hints
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import certificate, from_conda, need, until_failure, wait_until
from tests.sensors.test_live import until_recovered

USER, PASSWORD = "me@mail.example", "p#ss@word"
ANYONE = {"user": "any", "permissions": [{"action": "publish"}, {"action": "read"}]}


class Server:
    def __init__(self, folder, clip, **more):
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
        self._config.write_text(json.dumps(settings | more))
        self._camera = [need("ffmpeg"), "-re", "-stream_loop", "-1", "-i", clip, "-c", "copy"]
        self._camera += [
            *("-f", "rtsp", "-rtsp_transport", more.get("rtspTransports", ["tcp"])[0]),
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


def test_a_camera_with_only_udp_is_read(tmp_path, clip):
    port = free_port() // 2 * 2
    udp = {"rtpAddress": f"127.0.0.1:{port}", "rtcpAddress": f"127.0.0.1:{port + 1}"}
    udp |= {"srtpAddress": f"127.0.0.1:{port + 2}", "srtcpAddress": f"127.0.0.1:{port + 3}"}
    with closing(Server(tmp_path, clip, rtspTransports=["udp"], **udp)) as server:
        source = open_source(server.start().url())
        assert wait_until(lambda: first_frame(source)).image.shape == (120, 160)


@pytest.mark.parametrize("scheme", ["rtmp", "rtmps"])
def test_rtmp_is_read_and_its_key_is_hidden(tmp_path, clip, scheme):
    ports = {"rtmp": free_port(), "rtmps": free_port()}
    rtmp = {f"{name}Address": f"127.0.0.1:{port}" for name, port in ports.items()}
    rtmp |= {"rtmpServerCert": f"{tmp_path}/camera.pem", "rtmpServerKey": f"{tmp_path}/camera.key"}
    rtmp |= {"authInternalUsers": [ANYONE], "rtmp": True, "rtmpEncryption": "optional"}
    with closing(Server(tmp_path, clip, **rtmp)) as server:
        url = f"{scheme}://127.0.0.1:{ports[scheme]}/cot"
        source = open_source(url, Hints(camera_ca=server.start().certificate))
        assert wait_until(lambda: first_frame(source)).image.shape == (120, 160)
        assert "cot" not in source.name


@pytest.mark.parametrize("variant", ["mpegts", "lowLatency"])
def test_hls_gives_the_rate_and_says_how_late(tmp_path, clip, variant, caplog):
    port = free_port()
    hls = {"hls": True, "hlsAddress": f"127.0.0.1:{port}", "hlsVariant": variant}
    with closing(Server(tmp_path, clip, hlsAlwaysRemux=True, **hls)) as server:
        url = server.start().url("http").replace(f"{server.port}/cot", f"{port}/cot/index.m3u8")
        with closing(readings(url, seconds=90)) as found:
            assert next(r.rr for r in found if r.rr) == pytest.approx(18, abs=1.5)
    assert "HLS makes alarms up to" in caplog.text and "p#ss" not in caplog.text


def test_the_password_may_be_a_credential(server, tmp_path, monkeypatch):
    (tmp_path / "camera-password").write_text(f"{PASSWORD}\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    source = open_source(f"rtsp://{USER}@127.0.0.1:{server.port}/cot")
    assert wait_until(lambda: first_frame(source)) and ":***@" not in source.name
