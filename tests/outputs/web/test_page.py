"""The page in a real Chromium."""

import json
import re
import shutil
import threading
from contextlib import closing, contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from breathcam.outputs import make_output
from breathcam.outputs.output import Unit
from breathcam.service.config_file import load_config
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.alarms.script import Script
from tests.helpers import PATIENCE_S, SAMPLES, a_reading, need, wait_until

TOKEN = "a long enough tökén"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
MARKUP = "<img src=x onerror=document.body.remove()>"
COUNT_BEEPS = """beeps = 0; const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { beeps++; start.call(this, at); };"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need("chromium"), args=QUIET)


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        page.set_default_timeout(1000 * PATIENCE_S)
        page.requests, errors = [], []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.add_init_script(COUNT_BEEPS)
        yield page
    assert not errors and all(url.startswith("http://127.0.0.1:") for url in page.requests)


@contextmanager
def showing(page, folder, latest, **fields):
    """A server that keeps writing the readings in `latest`, one for each camera."""
    url, stop = f"http://127.0.0.1:{free_port()}", threading.Event()
    units = [Unit(reading.device, (reading.zone,), folder, **fields) for reading in latest]

    def write():
        while not stop.wait(0.05):
            for reading in latest[:]:
                output.write(reading, 0)

    with closing(make_output(url, *units)) as output:
        output.open()
        threading.Thread(target=write, daemon=True).start()
        page.goto(url)
        yield
        stop.set()


def test_an_alarm_sounds_once_allowed_and_silence_covers_no_new_one(page, tmp_path):
    def command(zone, name, ids):
        bed.manager.command(zone, name, ids)
        latest[1] = bed.play("p").readings[-1]

    latest, bed = [a_reading(device="a"), a_reading(device="b")], Script(device="b")
    with showing(page, tmp_path, latest, command=command):
        expect(page.locator(".rate")).to_have_text(["14.8", "14.8"])
        latest[1] = bed.play("p").readings[-1]
        expect(page.get_by_role("alert")).to_contain_text("b: no breathing")
        expect(page.locator("#zones h2")).to_have_text(["b", "a"])
        assert page.evaluate("beeps") == 0 and "Sound is off" in page.inner_text("#sound")
        page.locator("#sound").press("Enter")
        expect(page.locator("#sound")).to_have_text("Sound is on")
        wait_until(lambda: page.evaluate("beeps") > 4)

        page.locator("#silence").press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("Silenced")
        beeps = page.evaluate("beeps")
        page.evaluate("new Promise((done) => setTimeout(done, 1600))")  # behind the alarm's timer
        assert page.evaluate("beeps") == beeps
        latest[0] = Script(device="a").play("p").readings[0]
        wait_until(lambda: page.evaluate("beeps") > beeps)
    assert not any("picture" in url for url in page.requests)


def test_an_empty_bed_has_its_own_colour_and_a_button_for_standby(page, tmp_path):
    def command(zone, name, ids):
        latest[0] = bed.command(name).play("n").readings[-1]

    bed = Script().play("n" * 60)
    with showing(page, tmp_path, latest := bed.readings[-1:], command=command):
        expect(page.locator("#siren")).to_have_attribute("data-priority", "medium")
        page.click(".standby")
        expect(page.locator("#siren")).to_be_hidden()
        expect(page.locator(".standby")).to_contain_text("In standby")


def test_a_lost_unit_is_said_within_10_s_and_leaves_no_rate(page, tmp_path):
    page.clock.install()
    with showing(page, tmp_path, [a_reading()]):
        expect(page.locator(".rate")).to_have_text("14.8")
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 4.9)  # the unit's own 5 s come first
    page.clock.run_for(100)
    assert "The unit is lost" in page.inner_text("#alarms")
    assert page.locator(".rate").count() == 0


def test_markup_in_a_name_or_a_problem_stays_text(page, tmp_path):
    latest = [*Script(device=MARKUP, zone=MARKUP).play("p").readings, a_reading()]
    settings = {"zones": {MARKUP: [0, 0, 1, 1]}, "ignore": [], "age": "adult", "broker": {}}
    with showing(page, tmp_path, latest, problems=lambda: [MARKUP], settings=lambda: settings):
        for place in ("#alarms", "#problems", "#zones", "#camera"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        page.click("#setup summary")
        expect(page.locator(".name")).to_have_value(MARKUP)
        expect(page.locator("#saved")).to_contain_text("needs a token")
        assert page.locator("img").count() == 0


def test_it_links_to_each_night(page, tmp_path):
    shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / "history.sqlite")
    with showing(page, tmp_path, [a_reading()]):
        expect(page.locator(".rate")).to_have_text("14.8")
        page.click("#past summary")
        page.goto(page.locator("#nights a").evaluate("link => link.href"))
        expect(page.locator(".tiles")).to_contain_text("1 pause")


def test_a_drawn_zone_and_a_broker_take_effect_and_last(page, broker, start, tmp_path):
    (tmp_path / "token").write_text(TOKEN, "utf-8")
    port, messages = free_port(), broker.start().subscribe()
    run = (
        "run",
        "sim:rgb?rate=18",
        "--speed",
        5,
        "--out",
        f"http://127.0.0.1:{port}?token_file={tmp_path}/token",
    )
    process = start(*run)
    wait_until(lambda: listening(port))
    page.goto(f"http://127.0.0.1:{port}/?token={TOKEN}")
    expect(page.locator(".rate")).to_have_text(re.compile(r"1[78]\.\d"))
    page.click("#setup summary")
    wait_until(lambda: page.evaluate("Boolean(setup.picture) && setup.zones[0]?.places.length"))
    expect(page.locator("#save")).to_be_enabled()

    page.locator("#picture").scroll_into_view_if_needed()
    box = page.locator("#picture").bounding_box()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 0.9 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.1 * box["height"])
    page.mouse.up()
    page.fill(".name", MARKUP)
    page.click("#save")
    expect(page.locator("#saved")).to_contain_text(f"Not saved: the zone name '{MARKUP}'")

    page.fill(".name", "bed")
    page.fill("#host", "127.0.0.1")
    page.fill("#port", str(broker.port))
    page.press("#port", "Enter")
    expect(page.locator("#saved")).to_contain_text("Saved.")
    expect(page.locator("#zones h2")).to_have_text(["bed"])
    wait_until(lambda: any(reading["rr"] for reading in messages.json("bed/reading")))
    (tmp_path / "pasted.toml").write_text(page.text_content("#config"))
    assert load_config(tmp_path / "pasted.toml").zones == {"bed": [0.25, 0.1, 0.5, 0.8]}

    process.kill()
    assert "tökén" not in process.stderr.read()
    runs = {reading["run"] for reading in messages.json("reading")}
    start(*run)
    wait_until(lambda: json.loads(messages.on("bed/reading")[-1])["run"] not in runs)
