"""The messages alone. `make home-assistant-test` runs the real one."""

import json
import shutil
from contextlib import closing
from itertools import groupby

import jinja2
import numpy as np
import pytest

from breathcam.outputs import make_output
from breathcam.outputs.mqtt.home_assistant import HomeAssistant
from tests.alarms.script import Script
from tests.helpers import SAMPLES, a_reading, a_unit, wait_until

OLD = {"platform": "sensor", "unique_id": "unit/main/rate", "state_topic": "b/unit/main/reading"}


def home(folder, *zones):
    return HomeAssistant("homeassistant", "breathcam/unit", a_unit(folder, "unit", zones))


def announce(folder, *zones):
    return json.loads(home(folder, *zones).announcement())["components"]


def summary_of(own, reading):
    return dict(own.summaries(reading)).get(reading.zone)


def ids(components):
    return {entity["unique_id"] for entity in components.values() if "unique_id" in entity}


def render(entity, payload):
    return jinja2.Template(entity["value_template"]).render(value_json=json.loads(payload))


def test_the_only_zone_keeps_its_ids_and_zones_that_are_gone_are_removed(tmp_path):
    first = announce(tmp_path, "main")
    assert {"unit/main/rate", "unit/main/no_breathing"} < ids(first)  # as in release 0.1.0
    renamed = announce(tmp_path, "bed")
    assert (ids(renamed), renamed.keys()) == (ids(first), first.keys())
    assert renamed["main_rate"]["state_topic"] == "breathcam/unit/bed/summary"
    both = announce(tmp_path, "main", "bed")
    assert both["main_rate"]["state_topic"] == "breathcam/unit/bed/summary"
    assert len(ids(both)) == len(both) == 2 * len(first) - 2
    last = announce(tmp_path, "bed")
    assert ids(last) == ids(first)
    assert {tuple(last[key]) for key in both.keys() - first.keys()} == {("platform",)}


def test_format_1_opens(tmp_path):
    shutil.copy(SAMPLES / "announced-1.json", tmp_path / "announced-unit.json")
    assert "unit/cot/rate" in ids(announce(tmp_path, "bed"))


@pytest.mark.parametrize(
    ("entity", "fields", "state"),
    [
        ("rate", {}, "14.8"),
        ("rate", {"rr": None}, "None"),
        ("reason", {"reason": "pause"}, "pause"),
        ("since_rate", {"since_rate": 3.0}, "3.0"),
        ("no_rate", {}, "OFF"),
        ("no_rate", {"no_rate": True}, "ON"),
        ("no_breathing", {}, "OFF"),
        ("no_breathing", {"status": "no_breathing"}, "ON"),
        ("no_breathing", {"status": "no_signal"}, "None"),
    ],
)
def test_each_entity_reads_the_summary(tmp_path, entity, fields, state):
    summary = summary_of(home(tmp_path, "main"), a_reading(**fields))
    assert render(announce(tmp_path, "main")[f"main_{entity}"], summary) == state


def test_the_alarm_entity_follows_the_manager_also_for_a_zone_that_is_gone(tmp_path):
    script = Script().play("opn").command("acknowledge").play("p").command("acknowledge").play("p")
    own = home(tmp_path, "main")
    entity = json.loads(own.announcement())["components"]["main_alarm"]
    states = [render(entity, summary_of(own, reading)) for reading in script.readings]
    assert states == ["clear", *["no_breathing"] * 3, "silenced"]
    own = home(tmp_path, "bed")
    summaries = dict(own.summaries(Script().play("p").change(zone="bed").play("o").readings[-1]))
    entity = json.loads(own.announcement())["components"]["main_gone_alarm"]
    assert render(entity, summaries[entity["state_topic"].split("/")[-2]]) == "no_breathing"


def test_a_rate_that_wanders_makes_few_rows_and_an_alarm_shows_at_once(tmp_path):
    own, rates = home(tmp_path, "main"), 15 + np.random.default_rng(0).normal(0, 0.3, 3600)
    sent = [summary_of(own, a_reading(seq, rr=round(float(rr), 1))) for seq, rr in enumerate(rates)]
    rows = len(list(groupby(json.loads(payload)["rr"] for payload in sent if payload)))
    assert 24 * rows < 40_000 / 10
    assert b"no_breathing" in summary_of(own, a_reading(3600, status="no_breathing", rr=None))


def test_when_it_comes_back_it_is_told_again_with_the_events_it_missed(broker, tmp_path):
    messages = broker.start().subscribe()
    retained = json.dumps({"components": {"main_rate": OLD}})
    broker.publish("homeassistant/device/unit/config", retained, retain=True)
    wait_until(lambda: messages.on("config"))
    with closing(make_output(broker.url, a_unit(tmp_path, "unit", ("bed",)))) as output:
        output.open()
        wait_until(lambda: output.idle() or len(messages.on("config")) == 2)
        assert "unit/main/rate" in ids(messages.json("config")[1]["components"])
        first, reading = Script(zone="bed").play("pp").readings
        output.write(first, 0)
        wait_until(lambda: output.write(reading, 0) or output.idle() or messages.on("availability"))
        # The first may have come before it listened, and `online` revives its last state.
        topics = [message.topic.rpartition("/")[2] for message in messages[:]]
        assert topics[: topics.index("availability")].count("summary") >= 2
        broker.publish("homeassistant/status", "online")
        wait_until(lambda: output.idle() or len(messages.on("config", "event")) == 5)
    assert [event["state"] for event in messages.json("event")] == ["start", "start"]
