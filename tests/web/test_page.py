"""Watching, in a real Chromium."""

import re
import shutil
import time
from urllib.parse import quote

import msgspec
import pytest
from playwright.sync_api import expect

from breathcam.outputs.unit import Snapshot
from breathcam.reading import REASONS
from breathcam.text.clock import iso
from breathcam.web.nights import report
from breathcam.web.nights.dates import night_of
from breathcam.web.nights.history import NAME, History
from breathcam_benchmarks.mosquitto import free_port
from tests.alarms.script import NOON, Script
from tests.helpers import SAMPLES, a_reading, wait_until
from tests.web.ward import showing

MARKUP = "<img src=x onerror=document.body.remove()>"


def test_an_alarm_sounds_once_allowed_and_silence_covers_no_new_one(page, tmp_path):
    def command(given):
        bed.manager.command(given.zone, given.name, given.ids)
        latest[1] = bed.play("p").readings[-1]

    latest, bed = [a_reading(device="a"), a_reading(device="b")], Script(device="b")
    with showing(page, tmp_path, latest, answer=command):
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
    def command(given):
        latest[0] = bed.command(given.name).play("n").readings[-1]

    bed = Script().play("n" * 60)
    with showing(page, tmp_path, latest := bed.readings[-1:], answer=command):
        expect(page.locator("#siren")).to_have_attribute("data-priority", "medium")
        page.click("#empty")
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
    settings["timezone"] = ""
    with showing(page, tmp_path, latest, problems=(MARKUP,), settings=settings):
        for place in ("#alarms", "#problems", "#zones", "#camera"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        page.click("#setup > summary")
        expect(page.locator(".name")).to_have_value(MARKUP)
        expect(page.locator("#saved")).to_contain_text("needs a token")
        assert page.locator("img[src]").count() == 0


def test_it_links_to_each_night(page, tmp_path):
    shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / "history.sqlite")
    with showing(page, tmp_path, [a_reading()]):
        expect(page.locator(".rate")).to_have_text("14.8")
        page.click("#past summary")
        page.goto(page.locator("#nights a").evaluate("link => link.href"))
        expect(page.locator(".tiles")).to_contain_text("1 pause")


def test_six_beds_fit_a_screen_and_the_alarm_stays_in_view(page, tmp_path):
    latest = [a_reading(device=f"bed-{number}") for number in range(6)]
    with showing(page, tmp_path, latest):
        expect(page.locator(".rate")).to_have_count(6)
        latest[4] = Script(device="bed-4").play("p").readings[-1]
        expect(page.get_by_role("alert")).to_contain_text("bed-4: no breathing")
        expect(page.locator(".status").first).to_contain_text("for 16 s")
        expect(page.locator(".bed").last).to_be_in_viewport(ratio=1)
        for row in page.locator(".bed summary").all():
            row.click()
        page.locator("footer").scroll_into_view_if_needed()
        expect(page.locator("#silence")).to_be_in_viewport(ratio=1)


def test_each_priority_has_its_own_colour_words_and_sound(page, tmp_path):
    found = []
    with showing(page, tmp_path, latest := [a_reading()]):
        page.click("#sound")
        for letter, words in {"f": "Please check", "p": "Go and look now"}.items():
            latest[0] = Script().play(letter).readings[-1]
            expect(page.get_by_role("alert")).to_contain_text(words)
            page.wait_for_function("() => beeps > 1 + (window.heard ?? 0)")
            colour = page.locator("#siren").evaluate("node => getComputedStyle(node).background")
            found.append((colour, page.evaluate("heard = beeps + 2, hz")))
    assert all(medium != high for medium, high in zip(*found))


def test_a_silenced_pause_stays_silent_while_the_breathing_returns(page, tmp_path):
    bed = Script().play("o" + "p" * 80).command("acknowledge").play("pn")
    with showing(page, tmp_path, latest := bed.readings[-1:]):
        expect(page.get_by_role("alert")).to_contain_text("Silenced")
        assert "Nobody there" not in page.inner_text("main")
        latest[0] = bed.play("o").readings[-1]
        expect(page.locator("#siren")).to_be_hidden()


def test_a_slow_network_is_no_loss(page, tmp_path):
    page.add_init_script("""const quick = fetch; answers = 0; losses = 0;
        fetch = async (...request) => {
          const answer = await quick(...request);
          await new Promise((done) => setTimeout(done, 2200));
          return answers++, answer;
        };
        setInterval(() => losses += document.title.includes("lost") && answers > 1, 50);""")
    with showing(page, tmp_path, [a_reading()]):
        page.wait_for_function("() => answers > 12")
        assert (page.evaluate("losses"), page.inner_text(".rate")) == (0, "14.8")


def test_a_pause_is_still_shown_when_the_unit_is_lost_and_the_page_can_silence_it(page, tmp_path):
    with showing(page, tmp_path, Script().play("p").readings):
        expect(page.get_by_role("alert")).to_contain_text("no breathing")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("no breathing.*unit is lost"))
    page.click("#silence")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("Silenced.*Silenced"))


def test_the_sound_outlasts_a_double_tap_a_reload_and_an_interruption(page, tmp_path):
    with showing(page, tmp_path, Script().play("p").readings):
        expect(page.locator("#sound")).to_have_class(re.compile("needed"))
        page.dblclick("#sound", delay=80)
        expect(page.locator("#sound")).to_have_text("Sound is on")
        page.reload()
        page.get_by_role("alert").click()  # where the browser wants a touch, any will do
        page.wait_for_function("() => beeps > 0")
        page.evaluate("alarm.audio.suspend().then(() => { beeps = 0; })")
        page.wait_for_function("() => beeps > 0")


def test_a_screen_that_may_lock_is_said_above_the_beds(page, tmp_path):
    page.add_init_script("delete Navigator.prototype.wakeLock")
    with showing(page, tmp_path, [a_reading()]):
        expect(page.locator("#asleep")).to_be_in_viewport(ratio=1)


def test_the_trend_comes_back_from_the_history_with_one_mark_for_a_pause(page, tmp_path):
    night = Script(zone="cot").play("o" * 300 + "p" * 80 + "o" * 220).readings
    shift = time.time() - NOON - 700
    readings = [msgspec.structs.replace(r, time=iso(NOON + r.t + shift)) for r in night]
    History(tmp_path / NAME).add(readings)
    with showing(page, tmp_path, [a_reading(time=iso(time.time()))]):
        expect(page.locator(".lengths")).to_have_text(
            re.compile(r"^A pause of 92 s, \d+ min ago.$")
        )
        assert page.locator(".pauses").get_attribute("d").count("M") == 1
        assert page.inner_text(".range") == "14 to 15"


@pytest.mark.parametrize("token", ["a+b&c#d=e%f+ghij", "ends with a space ", "100%25 sure?!"])
@pytest.mark.parametrize("written", [str, quote])
def test_a_token_works_as_it_was_typed(page, tmp_path, token, written):
    (tmp_path / "token").write_text(token)
    options, address = f"?token_file={tmp_path}/token", f"/?token={written(token)}"
    with showing(page, tmp_path, [a_reading()], options, address):
        expect(page.locator(".rate")).to_have_text("14.8")


def test_a_missing_wrong_or_changed_token_is_told_apart_and_asked_for(page, tmp_path):
    def type_in(token):
        page.fill("#token", token)
        page.press("#token", "Enter")

    given = {"options": f"?token_file={tmp_path}/token", "port": free_port()}
    (tmp_path / "token").write_text("the first token")
    with showing(page, tmp_path, [a_reading()], **given):
        expect(page.locator("#denied")).to_contain_text("needs its token")
        type_in("another token")
        expect(page.locator("#denied")).to_contain_text("wrong")
        type_in("the first token")
        expect(page.locator(".rate")).to_have_text("14.8")
    (tmp_path / "token").write_text("the second token")
    with showing(page, tmp_path, [a_reading()], address=None, **given):
        expect(page.locator("#denied")).to_contain_text("has changed")
        expect(page.locator("#alarms")).to_contain_text("The token has changed")
        type_in("the second token")
        expect(page.locator("#login")).to_be_hidden()
        page.reload()
        expect(page.locator(".rate")).to_have_text("14.8")


def test_a_problem_in_a_ward_begins_with_its_bed(page, tmp_path):
    with showing(page, tmp_path, [a_reading(device="a"), a_reading(device="b")]) as output:
        output.units["b"].snapshot = Snapshot(("main",), problems=("/dev/video2: no such device.",))
        expect(page.locator("#problems")).to_have_text("⚠ b: /dev/video2: no such device.")


def test_nights_that_cannot_be_read_are_not_said_to_be_none(page, tmp_path):
    with showing(page, tmp_path, [a_reading()]):
        page.route("**/glance*", lambda route: route.abort())
        page.click("#past summary")
        expect(page.locator("#no-nights")).to_contain_text("cannot be read")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_night_with_every_reason_many_pauses_and_a_month_prints_on_one_page(
    page, tmp_path, paper
):
    night = Script().play(("o" * 40 + "p" * 5) * 20).readings
    night += [
        a_reading(
            900 + n, status="no_signal", rr=None, reason=why, run="run1", time=iso(NOON + 900 + n)
        )
        for n, why in enumerate(REASONS)
    ]
    earlier = [a_reading(run=str(day), time=iso(NOON - 86400 * day)) for day in range(1, 30)]
    History(tmp_path / NAME).add([*earlier, *night])
    page.set_content(report.page(report.load(tmp_path, night_of(NOON + 500))))
    assert page.locator(".glances p").count() == 30
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


def test_a_second_loss_of_the_unit_sounds_though_the_first_was_acknowledged(page, tmp_path):
    port = free_port()
    with showing(page, tmp_path, [a_reading()], port=port):
        expect(page.locator(".rate")).to_have_text("14.8")
    page.click("#silence")
    expect(page.get_by_role("alert")).to_contain_text("Silenced")
    with showing(page, tmp_path, [a_reading()], address=None, port=port):
        expect(page.locator("#siren")).to_be_hidden()
    expect(page.get_by_role("alert")).to_contain_text("unit is lost")
    assert page.evaluate("sounding().length") == 1


def test_in_a_ward_each_bed_has_its_own_button_and_a_silence_counts_down(page, tmp_path):
    def command(given):
        given_to.append(given.ids)
        latest[1] = beds[1].command("acknowledge").play("p" * 31).readings[-1]

    beds, given_to = [Script(device=name).play("p") for name in "abc"], []
    with showing(page, tmp_path, latest := [bed.readings[-1] for bed in beds], answer=command):
        page.get_by_role("button", name="Acknowledge: b:").click()
        expect(page.get_by_role("alert")).to_contain_text("Silenced for 1:30")
        expect(page.locator("#silence")).to_be_hidden()
        assert given_to == [[latest[1].open_alarms[0].id]]
        status, wave = (page.locator(part).first for part in (".status", ".wave"))
        right = status.evaluate("node => node.getBoundingClientRect().left + node.scrollWidth")
        assert "for 16 s" in status.inner_text() and right <= wave.bounding_box()["x"]


def test_a_bed_over_its_limit_is_not_green_though_it_has_no_alarm(page, tmp_path):
    with showing(page, tmp_path, [a_reading()], settings={"rate_high": 12}):
        expect(page.locator(".status")).to_have_text("▲ Fast breathing")
        expect(page.locator(".bed")).to_have_attribute("data-tone", "medium")


def test_the_button_that_asks_for_a_tap_only_turns_the_sound_on(page, tmp_path):
    with showing(page, tmp_path, [a_reading()]):
        page.evaluate("want(true), showAlarms()")
        expect(page.locator("#sound")).to_have_text("No sound: tap here")
        page.hover("#sound")
        page.mouse.down()
        page.evaluate("resumeSound()")  # as the alarm's own timer may, during the press
        expect(page.locator("#sound")).to_have_text("Sound is on")
        page.mouse.up()
        assert page.evaluate("alarm.wanted")


def test_standby_says_what_is_off_and_hides_no_dead_sensor(page, tmp_path):
    bed = Script().play("n").command("standby").play("n")
    with showing(page, tmp_path, latest := bed.readings[-1:]):
        expect(page.locator(".why")).to_contain_text("resumes by itself")
        latest[0] = bed.play("f").command("acknowledge").play("f").readings[-1]
        expect(page.locator(".status")).to_have_text("✕ No picture")


def test_requests_that_take_three_seconds_in_turn_are_no_loss(page, tmp_path):
    page.add_init_script("""const quick = fetch; answers = 0; losses = 0; turn = null;
        fetch = (...request) => turn = Promise.resolve(turn).then(async () => {
          await new Promise((done) => setTimeout(done, 3000));
          return answers++, quick(...request);
        });
        setInterval(() => losses += document.title.includes("lost"), 50);""")
    with showing(page, tmp_path, [a_reading()]):
        page.wait_for_function("() => answers > 6")
        assert page.evaluate("losses") == 0


def test_signing_in_late_flashes_no_loss_and_leaves_no_token_in_any_address(page, tmp_path):
    shutil.copy(SAMPLES / "history-1.sqlite", tmp_path / "history.sqlite")
    (tmp_path / "token").write_text(token := "a-long-enough-token")
    with showing(page, tmp_path, [a_reading()], f"?token_file={tmp_path}/token") as output:
        page.evaluate("""link.heardAt = link.askedAt = 0; losses = 0;
            new MutationObserver(() => losses++).observe($("alarms"), { childList: true })""")
        page.fill("#token", token)
        page.press("#token", "Enter")
        expect(page.locator(".rate")).to_have_text("14.8")
        assert page.evaluate("losses") == 0
        page.click("#past summary")
        night = page.locator("#nights a").evaluate("link => link.href")
        for address in (night, f"{night}&token={token}", f"{output.name}/?token={token}"):
            page.goto(address)
            expect(page.locator(".tiles, .rate")).to_be_visible()
            assert token not in night + page.url


def test_rows_stay_shut_through_a_restart_and_keep_the_focus_when_they_move(page, tmp_path):
    ward, port = [a_reading(device=name) for name in "abc"], free_port()
    with showing(page, tmp_path, latest := ward[:], port=port):
        page.locator(".bed summary").last.focus()
        latest[1] = Script(device="b").play("p").readings[-1]
        expect(page.locator("#zones h2")).to_have_text(["b", "a", "c"])
        assert page.evaluate("document.activeElement.querySelector('h2').textContent") == "c"
    with showing(page, tmp_path, ward[:1], address=None, port=port):
        expect(page.locator(".bed[open]")).to_have_count(1)
    with showing(page, tmp_path, ward, address=None, port=port):
        expect(page.locator(".bed")).to_have_count(3)
        assert page.locator(".bed[open]").count() == 0


def test_a_tap_that_fails_does_not_hide_what_to_do(page, tmp_path):
    paused = msgspec.structs.replace(Script().play("p").readings[-1], reason="pause")
    with showing(page, tmp_path, [paused]):
        page.route("**/command*", lambda route: route.abort())
        page.click(".standby")
        expect(page.locator(".refusal")).to_contain_text("did not take")
        expect(page.locator(".why")).to_contain_text("go and look")
