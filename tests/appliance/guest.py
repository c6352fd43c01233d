"""Runs as root inside the virtual machine of `vm`."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
import traceback
from contextlib import closing
from pathlib import Path

PATIENCE_S = 400
BOOT, ETC, STATE = Path("/boot/firmware"), Path("/etc/breathcam"), Path("/var/lib/breathcam")
CAMERA = "/dev/video0?width=320&height=180&fps=5"  # what an emulated processor can keep up with
CONFIG = (
    'source = "' + CAMERA + '"\nout = ["mqtt://unit@127.0.0.1{}", "history:"]\ndevice_id = "{}"\n'
)
messages = []


def sh(line):
    return subprocess.check_output(line, shell=True, text=True).strip()


def wait_until(condition, step_s=0.5):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(step_s)
    return result


def listen():
    line = "mosquitto_sub -h 127.0.0.1 -u unit -P secret -v -q 1 -c -i guest -t breathcam/#"
    for text in subprocess.Popen(line.split(), stdout=subprocess.PIPE, text=True).stdout:
        topic, _, payload = text.partition(" ")
        messages.append((topic, json.loads(payload) if payload[0] == "{" else payload))


def heard(ending):
    return [payload for topic, payload in messages[:] if topic.endswith(ending)]


def restart():
    sh("systemctl stop breathcam")
    messages.clear()
    sh("systemctl start breathcam")


def told(device, words):
    wait_until(lambda: any(words in str(one["problems"]) for one in heard(f"{device}/health")))


def show(name):
    return sh(f"systemctl show breathcam --value -p {name}")


def passed(what):
    print(f"ok: {what}")


def first_boot():
    assert BOOT.is_mount()
    sh("mosquitto_passwd -b -c /etc/mosquitto/users unit secret && chmod 644 /etc/mosquitto/users")
    Path("/etc/mosquitto/conf.d/users.conf").write_text(
        "listener 1883 127.0.0.1\npassword_file /etc/mosquitto/users\nmax_queued_messages 0\n"
    )
    (ETC / "breathcam.toml").write_text(CONFIG.format("", "etc"))
    (ETC / "mqtt-password").write_text("secret\n")
    (ETC / "web-token").unlink()
    sh("systemctl restart mosquitto")
    begin()
    restart()
    health = wait_until(lambda: [one for one in heard("etc/health") if one["fps"] > 1])[-1]
    wait_until(
        lambda: any(one["status"] in ("motion", "no_signal") for one in heard("etc/main/reading"))
    )
    assert health["clock_synchronised"] is False and show("DynamicUser") == "yes"
    passed("readings from vivid reach the broker, by a credential, with another one missing")

    stopped = int(show("MainPID"))
    (ETC / "breathcam.toml").write_text(CONFIG.format("", "etc") + 'timezone = "Asia/Tokyo"\n')
    sh("systemctl reload breathcam")
    wait_until(lambda: heard("etc/health")[-1]["timezone"] == "Asia/Tokyo")
    assert int(show("MainPID")) == stopped and heard("etc/health")[-1]["hostname"]
    passed("a reload takes a new setting with no restart")

    os.kill(stopped, signal.SIGSTOP)
    wait_until(lambda: len({one["run"] for one in heard("reading")}) == 2)
    assert "Watchdog timeout" in sh("journalctl -u breathcam")
    passed("the watchdog restarts it after SIGSTOP")

    (BOOT / "password.txt").write_text("secret\r\n")
    text = CONFIG.format("?password_file=password.txt", "boot")
    (BOOT / "breathcam.toml").write_text(f"{text}apnea_afer = 20\n", "utf-16")
    (ETC / "mqtt-password").write_text("wrong")
    restart()
    told("boot", "MONITORING WITH A DEFAULT")
    (BOOT / "breathcam.toml").write_text("source = [")
    restart()
    told("boot", "last good config")
    passed("a config and a password on the boot partition, with a typo and then unreadable")

    (ETC / "mqtt-password").write_text("secret")
    (BOOT / "breathcam.toml").write_text(CONFIG.format("", "boot"))
    sh("umount /boot/firmware && mount -o umask=077 /dev/vdc /boot/firmware")
    restart()
    told("etc", "for root alone")
    sh("systemctl stop breathcam")
    checks = {
        one["name"]: one for one in json.loads(sh("breathcam doctor --json || true"))["checks"]
    }
    assert "may not read /boot/firmware/breathcam.toml" in checks["service"]["detail"], checks
    assert checks["output mqtt://unit@127.0.0.1"]["ok"] and str(STATE) in checks["state"]["detail"]
    sh("umount /boot/firmware")
    passed("a boot partition for root alone is named, and doctor stands in the service's place")

    restart()
    before = show("MainPID")
    sh("apt-get install -qq -y --reinstall /breathcam.deb 2>&1")
    assert show("MainPID") not in (before, "0") and (STATE / "history.sqlite").exists()
    passed("an upgrade restarts it, and keeps its state")

    cameras = '[[camera]]\nsource = "sim:depth"\n' * 2
    (ETC / "breathcam.toml").write_text(CONFIG.format("", "ward") + f"speed = 0.2\n{cameras}")
    restart()
    wait_until(lambda: heard("ward-1/main/reading") and heard("ward-2/main/reading"))
    assert len(sh(f"pgrep -P {show('MainPID')}").split()) == 2
    passed("two cameras run in two workers, inside the sandbox")

    # Fast and with frequent events, so that it is writing when the power goes.
    text = CONFIG.format("", "cut").replace(CAMERA, "sim:depth?pattern=central_apnea")
    (ETC / "breathcam.toml").write_text(f"{text}speed = 1000\nno_rate_after = 1\napnea_after = 5\n")
    sh("systemctl stop mosquitto && sync && systemctl restart breathcam")
    wait_until(lambda: len(spooled("events")) > 3 and spooled("spool"))
    Path("/var/seen.json").write_text(
        json.dumps({kind: spooled(kind) for kind in ("spool", "events")})
    )
    sh("sync /var/seen.json /var")
    service = int(show("MainPID"))
    logs = list(STATE.glob("spool-*-wal"))
    written = [path.stat().st_mtime_ns for path in logs]
    wait_until(lambda: [path.stat().st_mtime_ns for path in logs] != written, 0.001)
    os.kill(service, signal.SIGSTOP)  # in the middle of a write, or just after it
    print("CUT THE POWER")
    time.sleep(PATIENCE_S)


def spooled(kind):
    found = []
    for path in STATE.glob(f"{kind}-*.sqlite"):
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True, timeout=60)) as db:
            if db.execute("PRAGMA user_version").fetchone()[0]:
                found += [
                    json.loads(payload) for (payload,) in db.execute("SELECT payload FROM held")
                ]
    return [one for one in found if one["device"] == "cut"]


def second_boot():
    assert os.statvfs("/").f_flag & os.ST_RDONLY
    begin()  # the broker has kept our session, and with it what came before we listen
    seen = json.loads(Path("/var/seen.json").read_text())
    wait_until(lambda: heard("cut/main/reading"))
    passed("it starts with a read-only root and no boot partition")
    for kind, topic in {"spool": "backlog", "events": "event"}.items():
        wanted = {(one["run"], one["seq"]) for one in seen[kind]}
        wait_until(lambda w=wanted, t=topic: w <= {(one["run"], one["seq"]) for one in heard(t)})
    assert not list(STATE.glob("*.damaged"))
    sh("systemctl stop breathcam")
    for path in STATE.glob("*.sqlite"):
        assert sqlite3.connect(path).execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    passed(f"{len(seen['spool'])} readings and {len(seen['events'])} events outlived the power cut")
    sh("mount -o remount,rw / && systemctl start breathcam && apt-get remove -qq -y breathcam 2>&1")
    assert not Path("/opt/breathcam").exists() and show("MainPID") == "0"
    assert "cut" in (ETC / "breathcam.toml").read_text() and (STATE / "history.sqlite").exists()
    passed("removal stops it, and keeps its config and state")
    print("ALL PASSED")


def begin():
    wait_until(lambda: Path("/dev/video0").exists())
    sh("v4l2-ctl -c horizontal_movement=4")  # or its picture would look frozen
    threading.Thread(target=listen, daemon=True).start()


try:
    second_boot() if Path("/var/seen.json").exists() else first_boot()
except Exception:
    traceback.print_exc()
    print(*messages[-8:], sh("journalctl -b -n 40 -u breathcam"), sep="\n")
    sys.exit(1)
