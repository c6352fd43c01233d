import os
import shutil
import subprocess

import pytest

from breathcam.text.names import STATE
from breathcam.tools import card, card_network
from breathcam.web import tls
from tests.helpers import REPOSITORY


@pytest.fixture
def boot(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sync", lambda: None)
    (tmp_path / "etc/breathcam").mkdir(parents=True)
    shutil.copy(REPOSITORY / "systemd/image/breathcam.toml", tmp_path / "etc/breathcam")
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
    assert start(tmp_path)[0] == ""
    assert (boot / "mqtt-password").read_text() == (boot / "password.txt").read_text() == "secret"


def test_with_no_config_it_shows_a_token_of_its_own_and_never_the_owners(tmp_path, boot):
    logged, shown = start(tmp_path)
    token = (tmp_path / card.TOKEN).read_text().strip()
    address = f"https://10.0.0.7:8443/?token={token}"
    assert address in shown and address in (boot / card.NOTE).read_text() and token not in logged
    assert start(tmp_path) == ("", shown)
    (boot / "web-token").write_text("the owner's own token")
    assert "token" not in start(tmp_path)[1] + (boot / card.NOTE).read_text()


def test_the_certificates_fingerprint_is_written_beside_the_address(tmp_path, boot):
    certificate = tls.own_certificate(tmp_path / STATE)
    line = ["openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", certificate]
    assert subprocess.check_output(line, text=True).partition("=")[2].strip() in start(tmp_path)[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_wifi_file_becomes_a_profile_and_a_faulty_one_leaves_a_note(tmp_path, boot, encoding):
    text = 'My Wi-Fi\r\n\r\nSSID: "Né"\r\nPassword = a \\secret#1 \r\n'
    (boot / "WiFi.txt").write_text(text, encoding)
    list(card.take_wifi(tmp_path))
    assert "country" in (boot / card.WIFI_NOTE).read_text()
    (boot / "WiFi.txt").write_text(f"{text}country=no", encoding)
    assert "secret" not in str(list(card.take_wifi(tmp_path))) and not list(boot.iterdir())
    profile = tmp_path / card_network.PROFILE
    assert {"ssid=78;195;169;", r"psk=a\s\\secret#1"} < set(profile.read_text().splitlines())
    assert profile.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("before", "after"), [("raspberrypi", "bed-8"), ("mine", "mine")])
def test_the_host_is_named_after_its_id_unless_its_owner_named_it(tmp_path, boot, before, after):
    (tmp_path / "etc/avahi/services").mkdir(parents=True)
    (tmp_path / "etc/hostname").write_text(f"{before}\n")
    (tmp_path / "etc/hosts").write_text(f"127.0.1.1\t{before}\n")
    for device in ("bed-7", "Bed_8"):
        (boot / "breathcam.toml").write_text(f'device_id = "{device}"\nout = "https://0.0.0.0"')
        list(card.announce(tmp_path))
    assert [(tmp_path / "etc" / n).read_text().split()[-1] for n in ("hostname", "hosts")] == [
        after
    ] * 2
    assert "_https._tcp</type><port>8443" in (tmp_path / card_network.AVAHI).read_text()
