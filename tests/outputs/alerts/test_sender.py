"""Through the real Apprise, to a server on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from breathcam.outputs import make_output
from breathcam.outputs.alerts import sender
from breathcam.outputs.output import Unit
from tests.helpers import PATIENCE_S, a_reading, breathcam, library, rows, wait_until


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.open.wait(PATIENCE_S)
        if self.server.status == 200:
            self.server.taken.append(body | {"X-Priority": self.headers["X-Priority"]})
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    library("apprise")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.status, server.open = [], 200, threading.Event()
        server.address = f"127.0.0.1:{server.server_port}"
        server.open.set()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.open.set()
        server.shutdown()


def pause(output):
    for seq, fields in enumerate([{"status": "no_breathing", "rr": None}, {}]):
        output.write(a_reading(seq, **fields), 0)
        output.idle()


def test_a_short_pause_sends_two_alerts_and_is_in_the_report(service, data, tmp_path):
    outputs = "--out", f"alert:json://{service.address}/secret", "--out", "history:"
    done = breathcam("run", data / "made/apnea_short.mp4", *outputs)
    assert [alert["type"] for alert in service.taken] == ["failure", "info"]
    assert "not a medical device" in service.taken[0]["message"] and "secret" not in done.stderr
    (found,) = json.loads(breathcam("report", "--json").stdout)["zones"][0]["pauses"]
    assert found["length_s"] == pytest.approx(26, abs=3)


@pytest.mark.parametrize(
    ("scheme", "field", "levels"),
    [("ntfy", "X-Priority", ["max", None]), ("gotify", "priority", [10, 5])],
)
def test_a_pause_alone_goes_at_the_urgent_priority(service, tmp_path, scheme, field, levels):
    (tmp_path / "url").write_text(f"{scheme}://{service.address}/topic\r\n")
    pause(make_output(f"alert:?url_file={tmp_path}/url", Unit("unit", ("main",), tmp_path)))
    assert [alert[field] for alert in service.taken] == levels


def test_a_failed_send_is_tried_again_and_says_that_it_is_late(
    service, tmp_path, monkeypatch, caplog
):
    output = make_output(
        f"alert:json://{service.address}/secret", Unit("unit", ("main",), tmp_path)
    )
    service.status = 500
    pause(output)
    assert (
        "is waiting" in output.problems()[0] and "secret" not in caplog.text + output.problems()[0]
    )
    service.status = 200
    monkeypatch.setattr(sender, "LATE_S", 0)
    wait_until(lambda: output.idle() or len(service.taken) == 2)
    assert " late: unit: no breathing" in service.taken[0]["message"] and not output.problems()


def test_a_service_that_hangs_holds_up_no_reading(service, start, tmp_path):
    service.open.clear()
    path, alert = tmp_path / "a.jsonl", f"alert:json://{service.address}/?rto={PATIENCE_S}"
    start("run", "sim:depth", "--no-rate-after", 1, "--speed", 30, "--out", alert, "--out", path)
    wait_until(lambda: path.exists() and path.read_text().count("\n") > 30)
    assert not service.taken and rows(path.read_text().splitlines()[30])[0]["rr"]


def test_doctor_sends_a_test_only_when_asked(service):
    for flags, count in ([], 0), (["--test-alert"], 1):
        done = breathcam(
            "doctor", "sim:depth", "--out", f"alert:json://{service.address}/secret", *flags
        )
        assert (done.returncode, len(service.taken), "secret" in done.stdout) == (0, count, False)
