"""Through the real Apprise, to a server on loopback."""

import json
import shutil
import time

import pytest
from msgspec.structs import replace

from breathcam.outputs import make_output
from breathcam.outputs.alerts import outbox, request
from tests.alarms.script import Script
from tests.helpers import PATIENCE_S, SAMPLES, a_unit, breathcam, library, rows, wait_until

TELEGRAM = "tgram://123456789:abcdefg_hijklmnop"


def opened(url, folder):
    output = make_output(f"alert:{url}", a_unit(folder))
    output.open()
    return output


def play(output, seconds):
    for reading in Script().play(seconds).readings:
        output.write(reading, 0)
        output.idle()
    return output


def taken(service, output, count):
    wait_until(lambda: output.idle() or len(service.taken) >= count)
    return service.taken


def redirect(monkeypatch, service, plugin, *names):
    for name in names:
        kind = getattr(library(f"apprise.plugins.{plugin}"), f"Notify{plugin.title()}")
        monkeypatch.setattr(kind, name, f"http://{service.address}/")


def test_a_short_pause_sends_two_alerts_and_is_in_the_report(service, data, tmp_path):
    outputs = "--out", f"alert:json://{service.address}/secret", "--out", "history:"
    done = breathcam("run", data / "made/apnea_short.mp4", *outputs)
    assert [alert["type"] for alert in service.taken] == ["failure", "success"]
    assert "not a medical device" in service.taken[0]["message"] and "secret" not in done.stderr
    (found,) = json.loads(breathcam("report", "--json").stdout)["zones"][0]["pauses"]
    assert found["length_s"] == pytest.approx(26, abs=3) and found["end_seen"]


@pytest.mark.parametrize(
    ("url", "field", "levels"),
    [
        ("ntfy://{}/topic", "X-Priority", ["max", None]),
        ("ntfy://{}/topic?priority=low", "X-Priority", ["max", "low"]),
        ("https://ntfy.sh/topic", "X-Priority", ["max", None]),
        ("gotify://{}/topic", "priority", [10, 5]),
        (f"pover://{'u' * 30}@{'a' * 30}", "retry", ["30", None]),
        (f"pover://{'u' * 30}@{'a' * 30}", "expire", ["120", None]),
    ],
)
def test_a_pause_alone_goes_at_the_urgent_priority(
    service, tmp_path, monkeypatch, url, field, levels
):
    redirect(monkeypatch, service, "ntfy", "cloud_notify_url")
    redirect(monkeypatch, service, "pushover", "notify_url")
    (tmp_path / "url").write_text(f"{url.format(service.address)}\r\n")
    output = play(opened(f"?url_file={tmp_path}/url", tmp_path), "po")
    assert [alert.get(field) for alert in taken(service, output, 2)] == levels


@pytest.mark.parametrize(
    ("url", "field", "levels"),
    [
        ("ntfy://{}/topic", "X-Priority", ["high", "max"]),
        ("gotify://{}/topic", "priority", [8, 10]),
        (f"pover://{'u' * 30}@{'a' * 30}", "priority", ["1", "2"]),
    ],
)
def test_a_dead_camera_over_a_sleeper_is_high_and_then_urgent_and_a_test_tries_both(
    service, tmp_path, monkeypatch, url, field, levels
):
    redirect(monkeypatch, service, "pushover", "notify_url")
    output = opened(url.format(service.address), tmp_path)
    for reading in Script().play("o" + "f" * 125).readings:
        output.write(replace(reading, breathers=1), 0)
        wait_until(lambda: output.idle() or not output._count())
    for level in ("high", "urgent"):
        output.send_test(level)
    assert [alert[field] for alert in service.taken] == levels * 2


def test_a_slow_server_gets_each_message_once(service, tmp_path):
    service.answer = lambda _: time.sleep(4.5 * (len(service.tried) == 1)) or 200
    output = play(opened(f"json://{service.address}", tmp_path), "po")
    wait_until(lambda: output.idle() or not output._count())
    assert [alert["type"] for alert in service.tried] == ["failure", "success"]


def test_a_slow_all_clear_is_not_the_last_word_in_a_second_pause(service, tmp_path):
    def answer(body):
        if body["type"] == "success":
            wait_until(lambda: len(service.taken) == 2)
        return 200

    service.answer, output = answer, opened(f"json://{service.address}", tmp_path)
    for reading in Script().play("po" + "o" * 70 + "p").readings:
        output.write(reading, 0)
        wait_until(lambda: output.idle() or len(service.tried) >= min(2, reading.t))  # noqa: B023
    kinds = [alert["type"] for alert in taken(service, output, 4)]
    assert kinds == ["failure", "failure", "success", "failure"]


def test_notices_of_a_typo_at_each_start_leave_the_allowance_of_alarms(service, tmp_path):
    for _ in range(25):
        unit = a_unit(tmp_path, notices=("A typo.",))
        (output := make_output(f"alert:ntfy://{service.address}/a", unit)).open()
        output.close()
    play(opened(f"ntfy://{service.address}/a", tmp_path), "n" * 61).close()
    assert [alert["X-Priority"] for alert in service.taken] == [None] * 4 + ["high"]


def test_each_of_several_urls_and_topics_is_urgent(service, tmp_path):
    output = opened(f"ntfy://{service.address}/a/b, ntfy://{service.address}/c", tmp_path)
    found = {(one["topic"], one["X-Priority"]) for one in taken(service, play(output, "p"), 3)}
    assert found == {(topic, "max") for topic in "abc"}


def test_a_chat_that_refuses_holds_up_no_other_and_gives_it_no_repeats(
    service, tmp_path, monkeypatch
):
    redirect(monkeypatch, service, "telegram", "notify_url")
    service.answer = lambda body: 403 if body["chat_id"] == 1 else 200
    output = play(opened(f"{TELEGRAM}/1/2", tmp_path), "ffp")
    wait_until(lambda: output.idle() or not output._count())
    assert len(service.tried) == 4 and "HTTP 403" in output.problems()[0]
    texts = [alert["text"] for alert in taken(service, output, 2)]
    assert len(set(texts)) == len(texts) and any("no breathing seen since" in t for t in texts)
    assert "recipient 1 of 2" in output.problems()[0]


def test_a_pause_does_not_wait_for_an_earlier_warning(service, tmp_path, monkeypatch):
    monkeypatch.setattr(request, "DEADLINE_S", 2 * PATIENCE_S)
    service.answer = lambda body: 200 if body["type"] == "failure" else "hang"
    output = play(opened(f"json://{service.address}/?rto={2 * PATIENCE_S}", tmp_path), "fop")
    assert "no breathing" in taken(service, output, 1)[0]["message"]


def test_an_all_clear_that_waits_never_follows_a_later_pause(service, tmp_path):
    service.answer = lambda _: 500
    output = play(opened(f"json://{service.address}", tmp_path), "p" + "o" * 70 + "p")
    service.answer = lambda _: 200
    wait_until(lambda: output.idle() or not output._count())
    assert [alert["type"] for alert in service.taken] == ["failure", "failure"]


def test_a_server_that_trickles_is_cut_off_and_tried_again(service, tmp_path, monkeypatch):
    monkeypatch.setattr(request, "DEADLINE_S", 1)
    service.answer = lambda _: "trickle" if len(service.tried) == 1 else 200
    assert taken(service, play(opened(f"json://{service.address}", tmp_path), "p"), 1)
    assert service.cut.wait(PATIENCE_S)


def test_a_failed_send_outlasts_a_power_cut_and_says_that_it_is_late(
    service, tmp_path, monkeypatch, caplog
):
    url, service.answer = f"json://{service.address}/secret", lambda _: 500
    output = play(opened(url, tmp_path), "po")
    (problem,) = wait_until(lambda: output.idle() or output.problems())
    stored = next(tmp_path.glob("alerts-*")).read_text()
    assert "is waiting" in problem and "secret" not in caplog.text + problem + stored
    service.answer = lambda _: 200
    monkeypatch.setattr(outbox, "LATE_S", 0)
    opened(url, tmp_path).close()
    opened(url, tmp_path).close()
    assert len(service.taken) == 2 and " late: unit: no breathing" in service.taken[0]["message"]


def test_format_1_opens(service, tmp_path):
    output = make_output(f"alert:json://{service.address}", a_unit(tmp_path))
    shutil.copy(SAMPLES / "alerts-1.json", output._path)
    output.open()
    assert "no breathing seen" in taken(service, output, 1)[0]["message"]


def test_a_service_that_hangs_holds_up_no_reading_nor_the_exit(service, start, tmp_path):
    service.answer = lambda _: "hang"
    path, alert = tmp_path / "a.jsonl", f"alert:json://{service.address}/?rto={PATIENCE_S}"
    flags = "--no-rate-after", 1, "--speed", 30, "--out", alert, "--out", path
    process = start("run", "sim:depth", *flags)
    wait_until(lambda: path.exists() and path.read_text().count("\n") > 30)
    process.terminate()
    assert process.wait(PATIENCE_S / 2) == 0
    assert not service.taken and rows(path.read_text().splitlines()[30])[0]["rr"]


def test_only_ntfy_is_rationed(service, tmp_path):
    urls = f"ntfy://{service.address}/a json://{service.address}"
    output = opened(urls, tmp_path)
    for reading in Script().play(("p" + "o" * 70) * 14).readings:
        output.write(reading, 0)
        wait_until(lambda: output.idle() or not output._count())
    assert (len(service.taken), sum("topic" in alert for alert in service.taken)) == (52, 24)


def test_doctor_sends_a_test_only_when_asked(service):
    for flags, count in ([], 0), (["--test-alert"], 2):
        done = breathcam(
            "doctor", "sim:depth", "--out", f"alert:json://{service.address}/secret", *flags
        )
        assert (done.returncode, len(service.taken), "secret" in done.stdout) == (0, count, False)
