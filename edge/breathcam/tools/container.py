"""Where a container starts. As Home Assistant's add-on, it first writes its own config."""

import json
import os
import secrets
import sys
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any

from breathcam.errors import reason
from breathcam.text import credentials
from breathcam.text.files import write_secret
from breathcam.text.names import default_state_dir
from breathcam.text.urls import Address
from breathcam.tools.install import CONFIG

USER = 10001  # as in the Dockerfile
SUPERVISOR = "http://supervisor"
INGRESS = "http://0.0.0.0:8099?ingress=172.30.32.2"  # as in config.yaml; the Supervisor's address
DATA, CREDENTIALS = "data", "run/secrets"
SECRETS = {
    "camera_password": "camera-password",
    "page_token": "web-token",
    "alert_url": "alert-url",
}
TRIES, RETRY_S = 12, 5  # the broker's add-on may start after this one


def find_broker(supervisor: str, token: str) -> dict[str, Any] | None:
    headers = {"Authorization": f"Bearer {token}"}
    request = urllib.request.Request(f"{supervisor}/services/mqtt", headers=headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for tried in range(1, TRIES + 1):
        try:
            with direct.open(request, timeout=RETRY_S) as answer:
                return json.load(answer)["data"]
        except (OSError, ValueError, KeyError) as error:
            if tried == 1:
                print(f"breathcam: waiting for a broker: {reason(error)}", file=sys.stderr)
            time.sleep(RETRY_S)
    print("breathcam: no broker; install the Mosquitto add-on, and restart this", file=sys.stderr)
    return None


def configure(root: Path, broker: dict[str, Any] | None) -> list[Path]:
    """From the add-on's options. Returns the files that it wrote."""
    options = json.loads((root / DATA / "options.json").read_text())
    given = {name: options.pop(key, None) for key, name in SECRETS.items()}
    out, commands = ["history:", INGRESS], "?commands=1" * bool(options.pop("commands", None))
    if broker:
        scheme, user = "mqtts" if broker.get("ssl") else "mqtt", broker.get("username")
        address = Address(scheme, broker["host"], int(broker["port"]), commands, user, None)
        out.append(address.url(login=True))
        given["mqtt-password"] = broker.get("password")
    out += ["https://0.0.0.0:8443"] * bool(given["web-token"])
    out += ["alert:"] * bool(given["alert-url"])
    values = {key: value for key, value in options.items() if value not in (None, "")}
    values |= {"out": out, "state_dir": str(root / DATA)}
    # JSON's strings, numbers and lists are TOML's too.
    text = "".join(
        f"{key} = {json.dumps(one, ensure_ascii=False)}\n" for key, one in values.items()
    )
    files = {root / CREDENTIALS / name: secret for name, secret in given.items() if secret}
    for folder in {(root / CONFIG).parent, root / CREDENTIALS}:  # which another user must enter
        folder.mkdir(parents=True, exist_ok=True)
    for name in credentials.NAMES:
        (root / CREDENTIALS / name).unlink(missing_ok=True)
    for path, content in (files := files | {root / CONFIG: text}).items():
        write_secret(path, content.encode())
    return list(files)


def give_to_user(folder: Path) -> None:
    """A restored backup belongs to root. No link is followed, since the user could have made it."""
    os.chown(folder, USER, USER)
    for _, folders, files, descriptor in os.fwalk(folder):
        for name in folders + files:
            os.chown(name, USER, USER, dir_fd=descriptor, follow_symlinks=False)


def main() -> None:
    if token := os.environ.pop("SUPERVISOR_TOKEN", None):  # it starts as root, who owns /data
        for path in configure(Path("/"), find_broker(SUPERVISOR, token)):
            os.chown(path, USER, USER)
        give_to_user(Path("/", DATA))
        os.setgroups([])
        os.setgid(USER)
        os.setuid(USER)
    # /etc/machine-id links here, so that the default device id lasts as long as the volume.
    with suppress(OSError), (default_state_dir() / "machine-id").open("x") as file:
        file.write(secrets.token_hex(16))
    os.execv(sys.executable, [sys.executable, "-I", "-m", "breathcam", *sys.argv[1:]])


if __name__ == "__main__":
    main()
