import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml

import breathcam
from breathcam.outputs.mqtt.broker import Broker
from breathcam.service.config.file import load_config
from breathcam.tools import container
from tests.helpers import REPOSITORY

ADD_ON = yaml.safe_load((REPOSITORY / "config.yaml").read_text())
SERVICE = {"host": "core-mosquitto", "port": 1883, "username": "addons", "password": "s3cret"}


def supervisor_of(service, token):
    """Home Assistant's, as far as its docs describe /services/mqtt."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            allowed = self.headers["Authorization"] == f"Bearer {token}"
            self.send_response(200 if allowed and self.path == "/services/mqtt" else 400)
            self.end_headers()
            self.wfile.write(json.dumps({"result": "ok", "data": service}).encode())

    return Handler


def configured(root, broker, **options):
    (root / "data").mkdir(exist_ok=True)
    (root / "data/options.json").write_text(json.dumps(options))
    container.configure(root, broker)
    return load_config(root / container.CONFIG)


@pytest.mark.parametrize(("token", "found"), [("right", SERVICE), ("wrong", None)])
def test_the_supervisor_is_asked_for_the_broker(token, found, monkeypatch):
    monkeypatch.setattr(container, "RETRY_S", 2)
    monkeypatch.setattr(container.time, "sleep", lambda _: None)
    with HTTPServer(("127.0.0.1", 0), supervisor_of(SERVICE, "right")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        assert container.find_broker(f"http://127.0.0.1:{server.server_port}", token) == found
        server.shutdown()


def test_every_option_reaches_the_config_and_no_secret_does(tmp_path, monkeypatch):
    options = {
        "source": 'rtsp://me@camera/"\\\nout = ["x.csv"]', "device_id": "cot", "age": "infant",
        "apnea_after": 20, "rate_high": 70, "rate_low": 12.5, "watch_hours": "19:00-07:00",
        "commands": True,
    }  # fmt: skip
    hidden = dict.fromkeys(container.SECRETS, "s3cret")
    assert options.keys() | hidden.keys() == ADD_ON["schema"].keys()
    config = configured(tmp_path, SERVICE, **options, **hidden)
    assert (config.source, config.rate_low) == ((options["source"],), 12.5)
    assert config.out[3:] == ("https://0.0.0.0:8443", "alert:")
    assert (
        f":{ADD_ON['ingress_port']}?ingress=" in config.out[1]
        and Broker.parse(config.out[2]).commands
    )
    assert "s3cret" not in (tmp_path / container.CONFIG).read_text()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / container.CREDENTIALS))
    assert Broker.parse(config.out[2]).password == "s3cret"

    assert configured(tmp_path, None, source="sim:", page_token="").out[2:] == ()
    assert not list((tmp_path / container.CREDENTIALS).iterdir())


def test_the_add_on_has_the_packages_version():
    assert ADD_ON["version"] == breathcam.__version__


def test_a_restored_backup_goes_to_the_user_and_no_link_is_followed(tmp_path):
    if os.geteuid():
        pytest.skip("it needs root")
    (tmp_path / "data/traces").mkdir(parents=True)
    for name in ("data/traces/a.trace", "outside"):
        (tmp_path / name).touch()
    (tmp_path / "data/file").symlink_to(tmp_path / "outside")
    (tmp_path / "data/folder").symlink_to(tmp_path)
    container.give_to_user(tmp_path / "data")
    owners = [(tmp_path / name).stat().st_uid for name in ("data/traces/a.trace", "outside", ".")]
    assert owners == [container.USER, 0, 0]
