import json
import shutil

import pytest
from msgspec.structs import replace

from breathcam import InputError
from breathcam.outputs.mqtt.broker import Broker
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config
from tests.helpers import SAMPLES

BASE = Config(device_id="unit", out=("mqtt://me@127.0.0.1/ward?spool_days=2", "http://127.0.0.1"))


def change(saved, **form):
    return saved.change(json.dumps(form).encode())


def test_it_lasts_through_a_restart_until_the_config_changes_that_key():
    change(ConfigOverrides(BASE), age="child", zones={"bed": [0, 0, 0.5, 1]})
    assert ConfigOverrides(BASE).config == replace(BASE, age="child", zones={"bed": [0, 0, 0.5, 1]})
    edited = ConfigOverrides(replace(BASE, age="infant")).config
    assert (edited.age, list(edited.zones)) == ("infant", ["bed"])


def test_a_clip_that_is_tried_by_hand_is_left_alone():
    change(ConfigOverrides(BASE), broker={"host": "127.0.0.2"})
    assert (
        ConfigOverrides(by_hand := Config(device_id="unit", source=("clip.mp4",))).config == by_hand
    )


def test_a_password_goes_only_to_the_broker_that_it_was_typed_for(tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text("the unit's")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    saved = ConfigOverrides(BASE)

    def password(host, **form):
        broker = Broker.parse(change(saved, broker={"host": host, "user": "me"}, **form).out[0])
        assert (broker.host, broker.prefix, broker.spool_days) == (host, "ward", 2)
        return broker.password

    assert password("127.0.0.1", age="child") == "the unit's"
    assert password("127.0.0.2") is None
    assert password("127.0.0.2", password="typed") == password("127.0.0.2") == "typed"
    assert "typed" not in str(saved.shown())
    assert password("127.0.0.3") is None
    assert not list(tmp_path.rglob("*.secret"))


@pytest.mark.parametrize(
    "form",
    [
        {"model": "a.onnx"},
        {"out": ["a.csv"]},
        {"broker": {"host": "127.0.0.1?password_file=a"}},
        {"broker": {"host": "127.0.0.1", "password_file": "a"}},
        {"broker": {"host": "127.0.0.1"}, "password": "no user"},
        {"zones": {"<b>": [0, 0, 1, 1]}},
        {"ignore": [[0, 0, 1, 1]]},
        {"age": "old"},
    ],
)
def test_a_wrong_form_changes_nothing(tmp_path, form):
    with pytest.raises(InputError):
        change(ConfigOverrides(BASE), **form)
    assert not (tmp_path / "state").exists()


def test_a_user_name_stays_a_user_name():
    user = "a@b/c?password_file=d#:e"
    url = change(ConfigOverrides(BASE), broker={"host": "127.0.0.2", "user": user}).out[0]
    assert (Broker.parse(url).user, Broker.parse(url).host) == (user, "127.0.0.2")


def test_format_1_opens(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(SAMPLES / "page-1.json", tmp_path / "state/page-unit.json")
    config = ConfigOverrides(BASE).config
    assert (config.age, list(config.zones)) == ("child", ["bed"])
    assert Broker.parse(config.out[0]).host == "127.0.0.2"


@pytest.mark.parametrize("host", [" 127.0.0.2:1884 ", "mqtt://127.0.0.2:1884/"])
def test_an_address_may_bring_its_port_and_only_a_new_port_keeps_the_password(host):
    saved = ConfigOverrides(BASE)
    change(saved, broker={"host": "127.0.0.2", "user": "me"}, password="typed")
    broker = Broker.parse(change(saved, broker={"host": host, "user": "me "}).out[0])
    assert (broker.host, broker.port, broker.password) == ("127.0.0.2", 1884, "typed")


def test_people_are_found_again_once_the_last_zone_is_deleted():
    saved = ConfigOverrides(base := replace(BASE, people=2))
    assert change(saved, zones={"bed": [0, 0, 1, 1]}).people is None
    assert change(saved, zones={}).people == ConfigOverrides(base).config.people == 2


def test_going_back_to_the_configs_broker_brings_back_its_url():
    saved = ConfigOverrides(BASE)
    change(saved, broker={"host": "127.0.0.2"})
    assert change(saved, broker={"host": "127.0.0.1", "user": "me"}).out == BASE.out


def test_both_limits_can_move_past_each_other_and_be_taken_away():
    saved = ConfigOverrides(replace(BASE, rate_low=30, rate_high=40))
    assert change(saved, rate_high=20, rate_low=10).rate_high == 20
    assert (change(saved, rate_high=None).rate_high, saved.config.rate_low) == (None, 10)


@pytest.mark.parametrize("url", ["nonsense", "json://127.0.0.1/?Template=/etc/passwd", "a://b\nc"])
def test_a_recipient_must_be_a_url_that_names_no_file(tmp_path, url):
    with pytest.raises(InputError):
        change(ConfigOverrides(BASE), add_alert=url)
    assert not (tmp_path / "state").exists()


def test_a_recipient_outlasts_a_restart_and_only_its_own_file_holds_its_url(tmp_path):
    change(ConfigOverrides(BASE), add_alert="json://127.0.0.1/hush")
    (alert,) = (saved := ConfigOverrides(BASE)).shown()["alerts"]
    assert [p.suffix for p in (tmp_path / "state").iterdir() if "hush" in p.read_text()] == [
        ".secret"
    ]
    assert change(saved, remove_alert=alert["id"]).out == BASE.out
    assert not list(tmp_path.rglob("*.secret"))
