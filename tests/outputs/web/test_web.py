import re
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect, sync_playwright

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.outputs.output import Unit
from breathcam.service.config import load_config
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import PATIENCE_S, a_reading, need, wait_until

TOKEN = "a long enough token"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def serve(tmp_path):
    outputs, port = [], free_port()

    def get(path, **headers):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def serve(query=""):
        outputs.append(
            make_output(f"http://127.0.0.1:{port}{query}", Unit("unit", ("main",), tmp_path))
        )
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
        make_output("http://0.0.0.0:8080", Unit("unit", ("main",), tmp_path))


def test_the_page_shows_the_rate_and_turns_a_drawn_zone_into_config(start, tmp_path):
    port, requests = free_port(), []
    (tmp_path / "token").write_text(TOKEN)
    origin = f"http://127.0.0.1:{port}"
    process = start(
        "run", "sim:rgb?rate=18", "--speed", 4, "--out", f"{origin}?token_file={tmp_path}/token"
    )
    wait_until(lambda: listening(port))
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need("chromium"), args=QUIET).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"{origin}/?token={TOKEN}")
        expect(page.locator(".rate")).to_have_text(re.compile(r"1[78]\.\d"))
        expect(page.locator(".status")).to_have_text("ok")
        wait_until(lambda: page.evaluate("Boolean(picture) && zones[0].places.length"))

        box = page.locator("#picture").bounding_box()
        page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 0.9 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.1 * box["height"])
        page.mouse.up()
        (tmp_path / "pasted.toml").write_text(page.inner_text("#config"))

        process.kill()
        expect(page.locator("#lost")).to_be_visible()
        expect(page.locator(".rate")).to_have_count(0)
    assert load_config(tmp_path / "pasted.toml").zones == {"zone1": [0.25, 0.1, 0.5, 0.8]}
    assert all(url.startswith(origin) for url in requests)
    assert "token" not in process.stderr.read()
