"""Builds the container with buildah, and runs it on an RTSP stream. Needs root.

No registry is asked: the base is a Debian made here, which trusts what this machine trusts."""

import json
import os
import signal
import subprocess
import threading
from contextlib import closing, contextmanager
from http.server import HTTPServer

import pytest

from breathcam.outputs.mqtt.broker import Broker
from breathcam.service.config.file import load_config
from tests.helpers import REPOSITORY, from_conda, wait_until
from tests.sensors.test_rtsp import PASSWORD, USER, Server
from tests.tools.test_container import supervisor_of

WORK = REPOSITORY / "dist/container"
TRUSTED = "/etc/ssl/certs/ca-certificates.crt"
SUPERVISOR = "127.0.0.93"  # it has a fixed name and port, so it is played on an address of its own


def sh(*line, **options):
    return subprocess.check_output([*map(str, line)], cwd=REPOSITORY, text=True, **options).strip()


@pytest.fixture(scope="module", autouse=True)
def base():
    sh("systemd/need-packages", "buildah", "mmdebstrap")
    WORK.mkdir(parents=True, exist_ok=True)
    storage = f'[storage]\ndriver = "vfs"\ngraphroot = "{WORK}/store"\nrunroot = "{WORK}/run"\n'
    (WORK / "storage.conf").write_text(storage)
    os.environ.update(BUILDAH_ISOLATION="chroot", CONTAINERS_STORAGE_CONF=f"{WORK}/storage.conf")
    if not sh("buildah", "images", "--quiet", "--filter", "reference=base"):
        sh("mmdebstrap", "--quiet", "--variant=apt", "bookworm", WORK / "base.tar")
        empty = sh("buildah", "from", "scratch")
        sh("buildah", "add", empty, WORK / "base.tar")
        sh("buildah", "copy", empty, TRUSTED, "/trusted.crt")
        sh("buildah", "config", "--env", "PIP_CERT=/trusted.crt", empty)
        sh("buildah", "commit", "--rm", empty, "base")


def built(*arguments):
    flags = [f"--build-arg={one}" for one in ("BASE=localhost/base", *arguments)]
    sh("make", "container", f"FLAGS=--layers {' '.join(flags)}")
    return json.loads(sh("buildah", "inspect", "--type", "image", "breathcam"))["Docker"]["config"]


@contextmanager
def running(config, volumes, *flags):
    """As an engine would start it. Yields a function that runs its health check."""
    name = sh("buildah", "from", f"--add-host=supervisor:{SUPERVISOR}", "breathcam")
    # Between the image's own volume and one that is given, buildah 1.28 chooses by chance.
    sh("buildah", "config", *(f"--volume={place}-" for place in config["Volumes"]), name)
    line = ["buildah", "run", *flags, *(f"--volume={a}:{b}" for a, b in volumes.items()), name]
    process = subprocess.Popen([*line, *config["Entrypoint"], *config["Cmd"]])
    check = [*line, *config["Healthcheck"]["Test"][1:]]
    try:
        yield lambda: subprocess.run(check, capture_output=True).returncode == 0
    finally:
        for number in monitors():
            os.kill(number, signal.SIGTERM)
        process.wait(30)
        assert subprocess.run(check, capture_output=True).returncode, "healthy with no monitor"
        sh("buildah", "rm", name)


def monitors():
    found = subprocess.run(["pgrep", "-f", "^/opt/breathcam.* run"], capture_output=True)
    return list(map(int, found.stdout.split()))


def assert_measures(messages, healthy):
    messages.clear()
    wait_until(lambda: any(one["status"] == "ok" for one in messages.json("reading")))
    assert healthy() and [os.stat(f"/proc/{number}").st_uid for number in monitors()] == [10001]
    return messages.json("reading")[-1]["device"]


@pytest.fixture
def camera(tmp_path, clip):
    with closing(Server(tmp_path, clip)) as server:
        yield server.start().url().replace(f"{USER}:{PASSWORD}", USER.replace("@", "%40"))


def test_it_measures_as_an_ordinary_user_and_keeps_its_id_in_its_volume(camera, broker, tmp_path):
    config, messages = built(), broker.start().subscribe()
    assert (config["User"], list(config["Volumes"])) == ("10001", ["/var/lib/breathcam"])
    for name in ("state", "etc", "secrets"):
        (tmp_path / name).mkdir()
    os.chown(tmp_path / "state", 10001, 10001)
    (tmp_path / "etc/breathcam.toml").write_text(f'source = "{camera}"\nout = ["{broker.url}"]')
    (tmp_path / "secrets/camera-password").write_text(PASSWORD)
    places = {"state": "/var/lib/breathcam", "etc": "/etc/breathcam", "secrets": "/run/secrets"}
    devices = set()
    for host in ("first", "second"):
        volumes = {tmp_path / name: place for name, place in places.items()}
        with running(config, volumes, f"--hostname={host}") as healthy:
            devices.add(assert_measures(messages, healthy))
    assert len(devices) == 1
    reader = sh("buildah", "from", "breathcam")
    assert "libx264" in sh(
        "buildah", "run", reader, "cat", "/usr/share/doc/breathcam/sbom.cdx.json"
    )
    sh("buildah", "rm", reader)
    assert "numpy" not in messages.json("health")[-1]["kernel"]


def test_the_add_on_finds_its_broker_and_drops_root(camera, broker, tmp_path):
    config, messages = built("BUILD_VERSION=0.3.0"), broker.start().subscribe()
    (tmp_path / "data").mkdir()
    options = {"source": camera, "camera_password": PASSWORD, "device_id": "nursery"}
    (tmp_path / "data/options.json").write_text(json.dumps(options))
    (tmp_path / "data/options.json").chmod(0o600)
    service = {"host": "127.0.0.1", "port": broker.port, "username": "addons", "password": "x"}
    with HTTPServer((SUPERVISOR, 80), supervisor_of(service, "token")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        volumes = {tmp_path / "data": "/data"}
        with running(config, volumes, "--env=SUPERVISOR_TOKEN=token") as healthy:
            assert assert_measures(messages, healthy) == "nursery"


def test_compose_takes_the_file(tmp_path):
    program = next(from_conda("docker-compose").parent.rglob("docker-compose"))
    given = {"CAMERA": "rtsp://me@camera/1", "CAMERA_PASSWORD": "p", "PAGE_TOKEN": "t"}
    more = {"AGE": "infant", "ALERT_URL": "ntfys://host/topic", "COMMANDS": "1"}
    for own in ({}, more):
        env = os.environ | given | own | {"TZ": "UTC"}
        found = json.loads(sh(program, "config", "--format", "json", env=env))["configs"]
        (tmp_path / "a.toml").write_text(found["breathcam"]["content"])
        config = load_config(tmp_path / "a.toml")
        assert (config.source, config.age) == ((given["CAMERA"],), own.get("AGE", "adult"))
        assert ("alert:" in config.out, Broker.parse(config.out[0]).commands) == (bool(own),) * 2
        assert found["alert-url"]["content"].strip() == own.get("ALERT_URL", "")
