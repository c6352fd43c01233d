"""Setting up, in a real Chromium and on a running unit."""

import json
import re
from urllib.parse import quote

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from breathcam.service.config.file import load_config
from breathcam.web.nights.history import NAME, History
from breathcam_benchmarks.mosquitto import free_port, listening
from tests.helpers import wait_until

TOKEN = "a long enough tökén"
WARD = """speed = 3
[[camera]]
device_id = "bed-1"
source = "sim:depth"
[[camera]]
device_id = "bed-2"
source = "sim:depth"
age = "child"
zones = { cot = [0, 0, 1, 1] }
"""


@pytest.fixture
def unit(page, start, tmp_path):
    """Starts one, opens its settings, and gives its process, its arguments and its address."""

    def unit(*arguments, scheme="http"):
        (tmp_path / "token").write_text(TOKEN, "utf-8")
        port = free_port()
        run = "run", *arguments, "--out", f"{scheme}://127.0.0.1:{port}?token_file={tmp_path}/token"
        process, url = start(*run), f"{scheme}://127.0.0.1:{port}"
        wait_until(lambda: listening(port))
        page.goto(f"{url}/?token={TOKEN}")
        page.click("#setup > summary")
        expect(page.locator("#save")).to_be_enabled()
        return process, run, url

    return unit


@pytest.fixture
def ward(unit, tmp_path):
    (tmp_path / "ward.toml").write_text(WARD)
    return unit("--config", tmp_path / "ward.toml")[2]


def settings(page, url, device="", **form):
    headers = {"Authorization": f"Bearer {quote(TOKEN)}"}
    method, data = ("POST", json.dumps(form)) if form else ("GET", None)
    url = f"{url}/settings?device={device}"
    return page.request.fetch(url, method=method, data=data, headers=headers).json()


def save(page, words="Saved."):
    page.click("#save")
    expect(page.locator("#saved")).to_contain_text(words)


def test_a_drawn_zone_and_a_broker_take_effect_and_last(page, broker, unit, start, tmp_path):
    messages = broker.start().subscribe()
    process, run, _ = unit("sim:rgb?rate=18", "--speed", 5)
    expect(page.locator(".rate")).to_have_text(re.compile(r"1[78]\.\d"))
    page.wait_for_function("() => view.picture && view.breathers.length")

    page.locator("#picture").scroll_into_view_if_needed()
    box = page.locator("#picture").bounding_box()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 0.9 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.1 * box["height"])
    page.mouse.up()
    page.fill(".name", "bed")
    page.fill("#host", f" 127.0.0.1:{broker.port} ")
    page.press("#host", "Enter")
    expect(page.locator("#saved")).to_contain_text("Saved.")
    expect(page.locator("#connection")).to_contain_text("is connected")
    expect(page.locator("#zones h2")).to_have_text(["bed"])
    wait_until(lambda: any(reading["rr"] for reading in messages.json("bed/reading")))
    (tmp_path / "pasted.toml").write_text(page.text_content("#config"))
    assert load_config(tmp_path / "pasted.toml").zones == {"bed": [0.25, 0.1, 0.5, 0.8]}

    process.kill()
    assert "tökén" not in process.stderr.read()
    runs = {reading["run"] for reading in messages.json("reading")}
    start(*run)
    wait_until(lambda: json.loads(messages.on("bed/reading")[-1])["run"] not in runs)


def test_an_answer_for_one_bed_never_lands_on_another(page, ward):
    held = []
    page.route("**/settings?device=bed-1", lambda route: held.append(route))
    page.select_option("#age", "infant")
    page.click("#add-zone")
    page.click("#save")
    page.select_option("#camera", "bed-2")
    expect(page.locator(".name")).to_have_value("cot")
    with page.expect_response("**/settings?device=bed-1"):
        held[0].continue_()
    page.wait_for_function("() => !drafts.get('bed-1').busy")
    assert (page.input_value("#age"), page.input_value(".name")) == ("child", "cot")
    save(page)
    found = [settings(page, ward, device) for device in ("bed-1", "bed-2")]
    assert [(one["age"], *one["zones"]) for one in found] == [("infant", "zone1"), ("child", "cot")]


def test_a_form_left_open_sends_only_its_change_and_a_stale_one_is_refused(page, ward, tmp_path):
    settings(page, ward, broker={"host": "127.0.0.1", "port": 1, "user": "me"}, password="secret")
    page.click("#add-ignore")
    save(page)
    assert settings(page, ward)["broker"]["user"] == "me" and list(tmp_path.rglob("*.secret"))
    settings(page, ward, age="infant")
    page.select_option("#age", "child")
    save(page, "someone has changed the age")
    assert page.input_value("#age") == settings(page, ward)["age"] == "infant"


def test_a_refused_password_is_said_beside_the_button(page, broker, ward):
    broker.start("allow_anonymous false")
    for name, text in {"host": f"127.0.0.1:{broker.port}", "user": "me", "password": "no"}.items():
        page.fill(f"#{name}", text)
    save(page)
    expect(page.locator("#connection")).to_contain_text("check the user name and password")
    expect(page.locator("#connection")).to_be_in_viewport(ratio=1)


def test_edits_are_marked_kept_and_can_be_undone(page, ward):
    page.select_option("#age", "infant")
    save(page)
    page.click("#add-zone")
    expect(page.locator("#saved")).to_have_text("Not saved yet.")
    page.select_option("#camera", "bed-2")
    expect(page.locator("#saved")).to_contain_text("bed-1 are not saved")
    page.select_option("#camera", "bed-1")
    for _ in range(2):
        page.click("#setup > summary")
    expect(page.locator(".name")).to_have_value("zone1")
    for _ in range(2):
        page.click("#undo")
    assert (page.locator(".name").count(), page.input_value("#age")) == (0, "adult")
    save(page)
    assert settings(page, ward)["age"] == "adult"


def test_errors_speak_as_the_fields_do_and_no_field_is_cut_off(page, ward):
    page.click("#add-zone")
    page.fill(".name", "Baby cot")
    save(page, "Try Baby-cot")
    page.fill(".name", "Baby-cot")
    page.locator(".percent").first.fill("62,55")
    save(page, "left and width can add up to 100 %")
    fits = "node => node.scrollWidth <= node.clientWidth"
    assert all(one.evaluate(fits) for one in page.locator("html, #fields input").all())


def test_a_finger_scrolls_unless_a_pen_was_taken(page, ward):
    def swipe():
        page.locator("#picture").scroll_into_view_if_needed()
        box, session = page.locator("#picture").bounding_box(), page.context.new_cdp_session(page)
        for kind, along in (("Start", 0.7), ("Move", 0.5), ("Move", 0.3), ("End", None)):
            at = along and {
                "x": box["x"] + along * box["width"],
                "y": box["y"] + along * box["height"],
            }
            event = {"type": f"touch{kind}", "touchPoints": [at] if at else []}
            session.send("Input.dispatchTouchEvent", event)

    swipe()
    page.click("#draw-ignore")
    swipe()
    expect(page.locator(".box")).to_have_text([re.compile("Ignored")])


def test_one_touch_on_the_sleeper_draws_a_zone_that_leaves_out_the_other(page, unit):
    def breathers():
        return page.evaluate("view.breathers")

    unit("sim:depth?people=2", "--speed", 5)
    wait_until(lambda: len(breathers()) == 2 and all(one["rr"] for one in breathers()))
    (x, y), box = breathers()[0]["place"], page.locator("#picture").bounding_box()
    page.locator("#picture").click(position={"x": x * box["width"], "y": y * box["height"]})
    save(page)
    wait_until(lambda: len(breathers()) == 1)
    assert breathers()[0]["place"] == pytest.approx([x, y], abs=0.1)


def test_the_browsers_time_zone_is_offered_where_it_differs(page, unit, monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Nauru")
    url = unit("sim:depth")[2]
    page.click("#own-timezone")
    save(page)
    expect(page.locator("#own-timezone")).to_be_hidden()
    assert settings(page, url)["timezone_in_use"] == page.evaluate("OWN_TIMEZONE")
    assert page.request.get(f"{url}/night?date=9999-12-31&token={quote(TOKEN)}").status == 400


@pytest.mark.parametrize("width", [320, 390, 1280])
def test_a_new_unit_gets_to_a_test_alert_from_the_page_alone(page, unit, service, width):
    page.set_viewport_size({"width": width, "height": 800})
    url = unit("sim:rgb", "--speed", 3, scheme="https")[2]
    expect(page.locator("#invitation")).to_contain_text("four steps")
    expect(page.locator("#alerts")).to_contain_text("Alerts are off")
    expect(page.locator("#aim")).to_contain_text("Good.")
    page.fill("#rate_high", "40,5")
    save(page)
    page.fill("#recipient", f"ntfy://{service.address}/secret-topic")
    page.click("#add-recipient")
    for name in ("Test a lesser alarm", "Test a pause"):
        page.get_by_role("button", name=name).click()
        expect(page.locator(".recipient")).to_contain_text("urgent" if "pause" in name else "high")
    assert [alert["X-Priority"] for alert in service.taken] == ["high", "max"]
    assert f" {url}/ " in service.taken[0]["message"]
    expect(page.locator("#steps")).to_have_text("✓ Aim✓ Who✓ Alerts4. Broker")
    expect(page.locator("#alerts")).to_have_text("Alerts are on.")
    assert settings(page, url)["rate_high"] == 40.5 and "secret" not in str(settings(page, url))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_role("button", name="Remove").click()
    expect(page.locator("#alerts")).to_contain_text("Alerts are off")


def test_a_private_topic_is_offered_as_a_qr_code(page, ward):
    def scan():
        # The whole screen, since readings move the layout under a clip of one element.
        page.locator("#qr").scroll_into_view_if_needed()
        screen = cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), 0)
        # OpenCV's default detector misses about one valid code in a hundred.
        return cv2.QRCodeDetectorAruco().detectAndDecode(cv2.resize(screen, None, fx=3, fy=3))[0]

    page.click("#new-topic")
    address = wait_until(scan)
    assert page.input_value("#recipient") == address.replace("https", "ntfys")
    assert re.fullmatch(r"https://ntfy.sh/breathcam-[0-9a-f]{24}", address)


def test_a_recipient_that_refuses_is_said_beside_its_button(page, ward):
    page.fill("#recipient", f"json://127.0.0.1:{free_port()}")
    page.press("#recipient", "Enter")
    page.get_by_role("button", name="Test a pause").click()
    expect(page.locator(".recipient")).to_contain_text("Not sent")
    assert len(settings(page, ward, "bed-2")["alerts"]) == 1


# With no limit on its queue, Mosquitto 2.0.11 hangs up at each message that it discards.
@pytest.mark.parametrize(
    ("queue", "cause"), [(1000, "no reading comes back"), (0, "forbids what we publish")]
)
def test_a_broker_that_discards_the_readings_is_not_connected(
    page, broker, ward, tmp_path, queue, cause
):
    (tmp_path / "acl").write_text("topic readwrite other/#\n")
    broker.start("allow_anonymous true", f"acl_file {tmp_path}/acl", f"max_queued_messages {queue}")
    page.fill("#host", f"127.0.0.1:{broker.port}")
    save(page)
    expect(page.locator("#connection")).to_contain_text(re.compile(f"Not connected.*{cause}"))


def test_undo_leaves_what_someone_else_has_saved(page, ward):
    page.click("#add-zone")
    save(page)
    settings(
        page, ward, age="infant", zones=settings(page, ward)["zones"] | {"b": [0, 0, 0.2, 0.2]}
    )
    for _ in range(2):
        page.click("#setup > summary")
    expect(page.locator("#age")).to_have_value("infant")
    page.click("#undo")
    save(page)
    assert (settings(page, ward)["age"], *settings(page, ward)["zones"]) == ("infant", "b")


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2"])
def test_undo_of_a_broker_brings_back_its_password(page, ward, tmp_path, host):
    for own, password in (("127.0.0.1", "first"), (host, "second")):
        for name, text in {"host": f"{own}:1", "user": "me", "password": password}.items():
            page.fill(f"#{name}", text)
        save(page)
    page.click("#undo")
    save(page)
    assert [path.read_text() for path in tmp_path.rglob("*.secret")] == ["first"]
    assert settings(page, ward)["broker"]["host"] == "127.0.0.1"


def test_what_was_saved_is_said_to_be_though_the_answer_is_lost(page, ward):
    page.route("**/settings*", lambda route: route.fetch() and route.abort(), times=1)
    page.select_option("#age", "infant")
    save(page)
    assert settings(page, ward)["age"] == "infant"


def test_the_lines_for_the_config_are_of_one_camera(page, ward, tmp_path):
    page.click("#add-zone")
    (tmp_path / "pasted.toml").write_text(page.text_content("#config") + "\n[[camera]]")
    first, other = load_config(tmp_path / "pasted.toml").cameras
    assert (first.device, list(first.zones), other.zones) == ("bed-1", ["zone1"], {})


def test_a_rename_is_stored_and_a_new_zone_is_not_taken_for_a_deleted_one(page, unit, tmp_path):
    def names():
        return set(history.names(history.runs()).values())

    zones = "--zone", "anna=0,0,0.5,1", "--zone", "ben=0.5,0,0.5,1"
    unit("sim:depth", "--speed", 5, "--out", "history:", *zones)
    page.locator(".name").first.fill("ben")
    page.locator(".box button").last.click()
    page.click("#add-zone")
    save(page)
    history = History(tmp_path / "state" / NAME)
    wait_until(lambda: "zone1" in names())
    assert names() == {"ben", "ben (earlier)", "zone1"}
