"""Many units on one broker, changed from afar."""

import hashlib
import json
import threading

import jsonschema
import pytest

from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam.service.config.file import load_config
from breathcam.service.config.settings import Config
from tests.helpers import REPOSITORY, breathcam, serve, wait_until
from tests.service.test_alarms import running


def silent():
    raise OSError("there is no sensor")


def test_twenty_units_take_a_change_and_health_alone_confirms_it(broker, tmp_path):
    def digests(key):
        health = (one for one in messages[:] if one.topic.endswith("/health"))
        return list({one.topic: json.loads(one.payload)[key] for one in health}.values())

    messages, fleet = broker.start().subscribe(), tmp_path / "fleet.toml"
    fleet.write_text(f'out = "{broker.url}/site-{{device_id}}?settings=1&discovery=off"')
    services = []
    for number in range(20):
        (path := tmp_path / "unit.toml").write_text(
            f'include = "fleet.toml"\ndevice_id = "u{number}"'
        )
        services.append(serve(load_config(path), Feed([Source("none", silent, device=True)])))
    threads = [threading.Thread(target=service.run, daemon=True) for service in services]
    for thread in threads:
        thread.start()
    wait_until(lambda: len(digests("config_sha256")) == 20)
    (before,) = set(digests("config_sha256"))
    for number in range(20):
        broker.publish(f"site-u{number}/u{number}/settings/set", '{"rate_high": 30}')
    wait_until(lambda: before not in digests("config_sha256"))
    assert set(digests("config_sha256")) == {load_config(path, {"rate_high": 30}).sha256()}
    assert set(digests("includes_sha256")) == {hashlib.sha256(fleet.read_bytes()).hexdigest()}
    for service in services:
        service.stop()
    for thread in threads:
        thread.join()


@pytest.mark.parametrize("query", ["", "?settings=1"])
def test_settings_are_taken_only_if_asked_for_and_a_refusal_says_why(broker, query):
    messages, topic = broker.start().subscribe(), "breathcam/cot/settings/set"
    broker.publish(topic, '{"age": "child"}', retain=True)
    wait_until(lambda: messages.on("set"))
    changes = [
        {"age": "infant", "rate_high": 999},
        {"broker": {"host": "127.0.0.2"}},
        {"rate_low": 8},
    ]
    with running(Config(out=(broker.url + query,), device_id="cot"), Feed(["sim:depth"], speed=9)):
        wait_until(lambda: messages.on("availability"))
        for change in changes:
            broker.publish(topic, json.dumps(change))
        count = wait_until(lambda: len(messages.on("set")) == 4 and len(messages.on("reading")))
        wait_until(lambda: len(messages.on("reading")) > count + 15)
    answers = messages.json("/settings")
    assert [answer["ok"] for answer in answers] == [False, False, True] * bool(query)
    if query:
        assert "from 1 to 200" in answers[0]["error"] and "on the page" in answers[1]["error"]
        assert (answers[2]["settings"]["age"], answers[2]["settings"]["rate_low"]) == ("adult", 8)


def test_real_messages_and_the_manuals_examples_fit_their_schemas(broker):
    messages, source = broker.start().subscribe(), "sim:depth?pause_at=20&pause_for=25"
    breathcam("run", source, "--out", broker.url, "--seconds", 60, "--speed", 30, "--waveform")
    manual = "".join(path.read_text() for path in (REPOSITORY / "docs").glob("*.md"))
    for name in ("reading", "event", "alarm", "health"):
        schema = json.loads(breathcam("schema", name).stdout)
        example = manual.partition(f"```json {name}\n")[2].partition("```")[0]
        for message in (*wait_until(lambda: messages.json(f"/{name}")), json.loads(example)):  # noqa: B023
            jsonschema.validate(message, schema | {"additionalProperties": False})
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(message | {"schema": "1"}, schema)


def test_the_configs_schema_takes_a_real_one_and_refuses_a_typo():
    tomllib, schema = (
        pytest.importorskip("tomllib"),
        json.loads(breathcam("schema", "config").stdout),
    )
    for path in ("systemd/breathcam.toml", "tests/samples/config-1.toml"):
        jsonschema.validate(config := tomllib.loads((REPOSITORY / path).read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config | {"camera": [{"sauce": "auto"}]}, schema)
