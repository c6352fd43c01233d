"""How a card joins a Wi-Fi network, and is found on it."""

import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from breathcam.errors import InputError
from breathcam.text.files import write_bytes, write_secret
from breathcam.text.urls import Address

PROFILE = "etc/NetworkManager/system-connections/breathcam.nmconnection"
AVAHI = "etc/avahi/services/breathcam.service"
OWN_NAME = "etc/breathcam/hostname"  # the one that we gave, so that the owner's own is left alone
FACTORY_NAME = "raspberrypi"
SETTING = re.compile(
    r"(?im)^\s*(name|ssid|password|psk|country)[ \t\xa0]*[=:][ \t\xa0]*(.*?)[ \t]*$"
)
QUOTES = '""', "“”", "''"
ALIASES = {"ssid": "name", "psk": "password"}
SERVICE = """<?xml version="1.0"?>
<service-group>
  <name replace-wildcards="yes">breathcam on %h</name>
  <service><type>_{}._tcp</type><port>{}</port><txt-record>path=/</txt-record></service>
</service-group>
"""


def join_wifi(root: Path, text: str) -> None:
    """From lines such as `name = Home`, `password = ...` and `country = NO`."""
    given = {ALIASES.get(k.lower(), k.lower()): _unquoted(v) for k, v in SETTING.findall(text)}
    name, password, country = (given.get(key, "") for key in ("name", "password", "country"))
    if "\ufffd" in name + password:
        raise InputError("it has a character from another encoding; save it as UTF-8")
    if not 0 < len(name.encode()) <= 32:
        raise InputError("it needs a line such as name = My network")
    if not re.fullmatch("[A-Za-z]{2}", country):
        raise InputError("it needs a line such as country = GB, since Wi-Fi is off without one")
    if password and not 8 <= len(password.encode()) <= 64:
        raise InputError("a Wi-Fi password has from 8 to 63 characters")
    lines = ["[connection]", "id=breathcam", "type=wifi", "autoconnect-retries=0"]
    # Power saving drops a link for seconds at a time, and an alarm with it.
    lines += ["[wifi]", f"ssid={''.join(f'{byte};' for byte in name.encode())}", "powersave=2"]
    escaped = password.replace("\\", "\\\\").replace(" ", "\\s")
    lines += ["[wifi-security]", "key-mgmt=wpa-psk", f"psk={escaped}"] * bool(password)
    write_secret(root / PROFILE, "\n".join([*lines, ""]).encode())
    if root == Path("/") and shutil.which("raspi-config"):
        code = {"UK": "GB"}.get(country.upper(), country.upper())
        subprocess.run(["raspi-config", "nonint", "do_wifi_country", code], check=False)


def name_host(root: Path, device: str) -> Iterator[str]:
    hostname, own, hosts = root / "etc/hostname", root / OWN_NAME, root / "etc/hosts"
    old, new = hostname.read_text().strip(), re.sub("[_.]", "-", device).lower().strip("-")
    if old == new or old not in (FACTORY_NAME, own.exists() and own.read_text().strip()):
        return
    for path in (own, hostname):
        write_bytes(path, f"{new}\n".encode())
    if hosts.exists():
        write_bytes(
            hosts, re.sub(rf"(?<=\s){re.escape(old)}(?!\S)", new, hosts.read_text()).encode()
        )
    if root == Path("/"):
        socket.sethostname(new)
    yield f"named this unit {new}"


def announce_page(root: Path, page: Address | None) -> None:
    path = root / AVAHI
    if not page:
        path.unlink(missing_ok=True)
    elif path.parent.is_dir():
        text = SERVICE.format(page.scheme, page.port)
        if not path.exists() or path.read_text() != text:  # cards wear out
            write_bytes(path, text.encode())


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] + value[-1] in QUOTES else value
