import os

import pytest

from breathcam.tools import card


@pytest.fixture
def boot(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sync", lambda: None)
    (tmp_path / "etc/breathcam").mkdir(parents=True)
    (tmp_path / "etc/breathcam/breathcam.toml").touch()
    (tmp_path / "boot/firmware").mkdir(parents=True)
    return tmp_path / "boot/firmware"


def start(root):
    return "\n".join(card.take_secrets(root)), "\n".join(card.show_address(root, ["10.0.0.7"]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["camera-password", "Camera-Password.TXT"])
def test_a_secret_moves_to_roots_file_and_is_overwritten(tmp_path, boot, name, encoding):
    (boot / name).write_bytes("pässword \r\n".encode(encoding))
    os.link(boot / name, tmp_path / "its blocks")
    logged, _ = start(tmp_path)
    kept = tmp_path / "etc/breathcam/camera-password"
    assert (kept.read_text(), kept.stat().st_mode & 0o777) == ("pässword \n", 0o600)
    assert not (boot / name).exists() and not any((tmp_path / "its blocks").read_bytes())
    assert "pässword" not in logged


@pytest.mark.parametrize(
    "config",
    [
        'out = ["mqtt://me@broker?password_file=mqtt-password"]',
        "out = ['mqtt://me@broker?ca=x&password_file=/boot/firmware/MQTT%2Dpassword'] typo",
        'include = ["more/fleet.conf"]',
    ],
)
def test_a_file_that_a_config_names_is_never_touched(tmp_path, boot, config):
    (boot / "breathcam.toml").write_text(config)
    (boot / "more").mkdir()
    (boot / "more/fleet.conf").write_text('out = ["mqtt://me@b?password_file=../mqtt-password"]')
    for name in ("mqtt-password", "password.txt"):
        (boot / name).write_text("secret")
    assert start(tmp_path) == ("", "")
    assert (boot / "mqtt-password").read_text() == (boot / "password.txt").read_text() == "secret"


def test_with_no_config_it_shows_a_token_of_its_own_and_never_the_owners(tmp_path, boot):
    logged, shown = start(tmp_path)
    token = (tmp_path / card.TOKEN).read_text().strip()
    address = f"http://10.0.0.7:8080/?token={token}"
    assert address in shown and address in (boot / card.NOTE).read_text() and token not in logged
    assert start(tmp_path) == ("", shown)
    (boot / "web-token").write_text("the owner's own token")
    assert start(tmp_path)[1] == "" and not list(boot.iterdir())
