import hashlib
import shutil
import socket
import ssl
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote
from urllib.request import urlopen

import pytest

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.outputs.unit import Command
from breathcam.web import http, tls
from breathcam_benchmarks.mosquitto import free_port
from tests.helpers import SAMPLES, a_reading, a_unit, certificate, wait_until

TOKEN = "a long enough token"
COMMAND = b'{"zone": "main", "name": "standby"}'


@pytest.fixture
def serve(tmp_path):
    outputs, port = [], free_port()

    def get(path, body=None, **headers):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request("POST" if body else "GET", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def serve(query=""):
        outputs.append(make_output(f"http://127.0.0.1:{port}{query}", a_unit(tmp_path)))
        outputs[0].open()
        return outputs[0], get

    yield serve
    outputs[0].close()


def test_a_rate_leaves_the_metrics_and_healthz_fails_when_readings_stop(serve):
    output, get = serve()
    output.write(a_reading(), waited_s=0)
    assert get("/healthz")[0] == 200
    assert 'breathcam_breaths_per_minute{device="unit",zone="main"} 14.8\n' in get("/metrics")[1]
    output.write(a_reading(), waited_s=6)
    assert get("/healthz")[0] == 503
    assert "14.8" not in get("/metrics")[1] + get("/state")[1]


def test_the_reason_reaches_the_metrics_and_is_a_sentence_on_the_page(serve):
    output, get = serve()
    missing = {"status": "no_signal", "rr": None, "reason": "not_found", "since_rate": 70.0}
    output.write(a_reading(**missing, no_rate=True), waited_s=0)
    lines = get("/metrics")[1].replace('device="unit",zone="main"', "").splitlines()
    assert 'breathcam_reason{,reason="not_found"} 1' in lines
    assert {'breathcam_event{,event="no_rate"} 1', "breathcam_since_rate_seconds{} 70.0"} < {*lines}
    assert "No rate for 70 s. Nobody there, or too faint: move" in get("/state")[1]


def test_a_token_guards_all_but_healthz(serve, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    _, get = serve(f"?token_file={tmp_path}/token")
    for path in ("/", "/state", "/picture", "/metrics", "/state?token=wrong%C3%A9"):
        assert get(path)[0] == 401
    assert get("/state", Authorization=f"Bearer {TOKEN}")[0] == get("/healthz")[0] == 200


def test_without_a_token_only_loopback_names_are_answered(serve):
    _, get = serve()
    assert (get("/", Host="localhost:1")[0], get("/", Host="other.invalid")[0]) == (200, 403)


def test_binding_beyond_loopback_needs_a_token(tmp_path):
    with pytest.raises(InputError, match="needs a token"):
        make_output("http://0.0.0.0:8080", a_unit(tmp_path))


@pytest.mark.parametrize(
    ("query", "headers", "status"),
    [
        ("", {"Authorization": f"Bearer {TOKEN}", "Origin": "http://other.invalid"}, 403),
        (f"?token={quote(TOKEN)}", {}, 200),
        ("", {}, 401),
        ("", {"Authorization": f"Bearer {TOKEN}", "Content-Length": "99999"}, 413),
        ("", {"Authorization": f"Bearer {TOKEN}"}, 200),
    ],
)
def test_saving_needs_the_token_and_our_own_origin(serve, tmp_path, query, headers, status):
    (tmp_path / "token").write_text(TOKEN)
    (output, get), forms = serve(f"?token_file={tmp_path}/token"), []
    output.units["unit"].answer = forms.append
    assert (get(f"/settings{query}", b"{}", **headers)[0], len(forms)) == (status, status == 200)


def test_saving_needs_a_token_even_on_loopback(serve):
    output, get = serve()
    output.units["unit"].answer = pytest.fail
    assert get("/settings", b"{}")[0] == 403


@pytest.mark.parametrize(
    ("body", "origin", "status"),
    [(COMMAND, {}, 200), (COMMAND, {"Origin": "http://other.invalid"}, 403), (b"[", {}, 400)],
)
def test_on_loopback_a_command_needs_no_token_but_our_own_origin(serve, body, origin, status):
    (output, get), given = serve(), []
    output.units["unit"].answer = given.append
    assert get("/command", body, **origin)[0] == status
    assert given == [Command("main", "standby")] * (status == 200)


def test_a_view_token_watches_and_gives_commands_and_changes_nothing(serve, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "view").write_text("only+to&look at")
    output, get = serve(f"?token_file={tmp_path}/token&view_token_file={tmp_path}/view")
    unit, view = output.units["unit"], {"Authorization": "Bearer only+to&look at"}
    unit.answer = (given := []).append
    assert get("/state?token=only+to&look%20at")[0] == get("/command", COMMAND, **view)[0] == 200
    assert get("/settings", b"{}", **view)[0] == get("/test-alert", b"{}", **view)[0] == 403
    assert given == [Command("main", "standby")]
    assert '"can_save":false' in get("/settings", **view)[1]


def test_slow_clients_lock_out_nobody_and_are_cut_off(serve, monkeypatch):
    monkeypatch.setattr(http, "REQUEST_S", 4)
    (output, get), slow = serve(), []
    for number in range(3 * http.MAX_CLIENTS):
        if number == 2 * http.MAX_CLIENTS:
            assert get("/healthz")[0] in (200, 503) and get("/")[0] == 200
        slow.append(socket.create_connection(output._address))
        slow[-1].send(b"GET / HTTP/1.1\r\nX: ")
    with pytest.raises(ConnectionError):
        wait_until(lambda: not slow[-1].send(b"x"))


def test_a_night_with_no_readings_names_no_path(serve, tmp_path):
    shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / "history.sqlite")
    status, text = serve()[1]("/night?date=2001-01-01")
    assert status == 404 and "No readings" in text and "history" not in text


def test_a_token_signs_a_browser_in_until_it_changes(serve, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    output, get = serve(f"?token_file={tmp_path}/token")
    with urlopen(f"{output.name}/login?token={quote(TOKEN)}") as answer:
        cookie, *flags = answer.headers["Set-Cookie"].split("; ")
    assert "HttpOnly" in flags and "token" not in cookie
    assert get("/state", Cookie=cookie)[0] == get("/command", COMMAND, Cookie=cookie)[0] == 200
    assert get("/command", COMMAND, Cookie=cookie, Origin="http://other.invalid")[0] == 403
    assert get("/state", Cookie=f"{cookie}0")[0] == 401


@pytest.mark.parametrize(("proxy", "status"), [("127.0.0.1", 200), ("172.30.32.2", 403)])
def test_behind_ingress_only_the_proxy_is_answered(serve, proxy, status):
    _, get = serve(f"?ingress={proxy}")
    headers = {"Origin": "https://home.invalid", "X-Forwarded-Host": "home.invalid"}
    assert get("/state")[0] == get("/settings", b"{}", **headers)[0] == status


@pytest.mark.parametrize("own", [True, False])
def test_https_serves_beside_a_silent_client_and_keeps_its_certificate(tmp_path, own):
    port, path, query = free_port(), tmp_path / tls.NAME, ""
    if not own:
        path = certificate(tmp_path, "mine", "-addext", "subjectAltName=DNS:localhost")
        query = f"?cert={path}&key={tmp_path}/mine.key"
    seen = set()
    for _ in range(2):
        with closing(make_output(f"https://127.0.0.1:{port}{query}", a_unit(tmp_path))) as output:
            output.open()
            trust = ssl.create_default_context(cafile=path)
            with socket.create_connection(("127.0.0.1", port)):
                assert urlopen(f"https://localhost:{port}/state", context=trust).status == 200
            served = ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate(("127.0.0.1", port)))
            seen.add(hashlib.sha256(served).digest().hex(":").upper())
    assert seen == {tls.fingerprint(path)} and (not own or path.stat().st_mode & 0o077 == 0)
