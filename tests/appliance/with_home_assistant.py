"""Holds the entities' states through a pause, an outage and a restart of either side."""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, closing
from pathlib import Path

from breathcam_benchmarks.mosquitto import Mosquitto
from tests.helpers import REPOSITORY, wait_until

RATE, STATUS = "sensor.cot_respiratory_rate", "sensor.cot_status"
ALARM, EVENT = "binary_sensor.cot_no_breathing", "event.cot_event"
ALARMS = "sensor.cot_alarm"
CONFIGURATION = """
automation:
  use_blueprint:
    path: breathcam.yaml
    input:
      notify: notify.phone
      offline_after: 5
"""
PAUSE = "sim:depth?rate=20&pause_at={}&pause_for=24"


class Rig:
    def __init__(self, stack, python):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = stack.enter_context(closing(Mosquitto(self.folder))).start()
        self._stack, self._python, self.said = stack, python, []
        (self.folder / "blueprints/automation").mkdir(parents=True)
        blueprint = self.folder / "blueprints/automation/breathcam.yaml"
        shutil.copy(REPOSITORY / "systemd/blueprint.yaml", blueprint)
        (self.folder / "configuration.yaml").write_text(CONFIGURATION)

    def _start(self, *line, **options):
        process = subprocess.Popen(list(map(str, line)), text=True, **options)
        self._stack.callback(process.kill)
        return process

    def home(self):
        script = Path(__file__).with_name("home_assistant.py")
        line = self._python, "-I", script, self.folder, self.broker.port
        process = self._start(*line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._home = process
        lines = map(json.loads, process.stdout)
        threading.Thread(
            target=lambda: [self.said.append(one) for one in lines], daemon=True
        ).start()
        return process

    def unit(self, source, *flags):
        # Each run has other people, so those of the last would count as lost.
        (self.folder / "state/breathers-cot.json").unlink(missing_ok=True)
        flags += "--device-id", "cot", "--state-dir", self.folder / "state", "--unattended"
        outputs = "--out", f"{self.broker.url}?commands=1", "--out", self.folder / "readings.jsonl"
        return self._start(sys.executable, "-m", "breathcam", "run", source, *flags, *outputs)

    def call(self, *action):
        print(*action, file=self._home.stdin, flush=True)

    def states(self, entity):
        return [one["state"] for one in self.said[:] if one.get("entity") == entity]

    def becomes(self, entity, *states):
        wait_until(lambda: self.states(entity)[-1:] in [[state] for state in states])

    def notified(self, words):
        return wait_until(lambda: [one for one in self.said[:] if words in one.get("notified", "")])

    def passed(self, what):
        print(f"ok: {what}", flush=True)
        self.said.clear()


def stop(process):
    process.terminate()
    process.wait()


def check(rig):
    home, unit = rig.home(), rig.unit(PAUSE.format(40), "--speed", 1.5)
    rig.becomes(ALARM, "off")
    assert (
        abs(float(wait_until(lambda: [s for s in rig.states(RATE) if s[0].isdigit()])[0]) - 20) < 2
    )
    rig.becomes(ALARM, "on")
    assert rig.states(RATE)[-1] == "unknown"
    assert rig.notified("cot: no breathing seen")[0]["data"]["push"]["sound"]["critical"]
    rig.becomes(ALARMS, "no_breathing")
    rig.call("button", "press", "button.cot_acknowledge")
    rig.becomes(ALARMS, "silenced")
    rig.becomes(ALARM, "off")
    rig.becomes(ALARMS, "clear")
    rig.call("switch", "turn_on", "switch.cot_standby")
    rig.becomes("switch.cot_standby", "on")
    rig.passed("a rate, a pause and its end, the blueprint's notices, the button and the switch")

    stop(unit)
    unit = rig.unit("sim:depth?people=0", "--no-rate-after", 5)
    assert rig.notified("no breathing rate")[0]["data"]["push"]["interruption-level"]
    stop(unit)
    unit = rig.unit("sim:depth", "--speed", 3)
    rig.becomes(STATUS, "ok")
    rig.passed("a time without a rate passes Focus")

    unit.kill()
    rig.becomes(STATUS, "unavailable")
    unit = rig.unit(PAUSE.format(25), "--zone", "bed=0,0,1,1", "--apnea-after", 2, "--speed", 2)
    rig.becomes(STATUS, "warming_up")
    assert "ok" not in rig.states(STATUS)[rig.states(STATUS).index("unavailable") :]
    rig.becomes("binary_sensor.cot_problem", "on")
    wait_until(lambda: "WITH A DEFAULT" in str(rig.states("sensor.cot_what_is_wrong")))
    assert not [one for one in rig.said if one.get("entity", "").endswith("_2")]
    rig.passed("a restart with a zone shows no stale ok, keeps the ids, and shows a problem")

    rig.broker.stop()
    assert rig.notified("offline")[0]["data"]["push"]["interruption-level"]
    readings = rig.folder / "readings.jsonl"
    wait_until(lambda: '"bed","status":"no_breathing"' in readings.read_text())
    wait_until(lambda: '"ok"' in readings.read_text().splitlines()[-1])
    stop(unit)
    unit = rig.unit("sim:depth?people=2", "--zone", "bed=0,0,.5,1", "--zone", "b=.5,0,.5,1")
    rig.broker.start()
    rig.notified("an earlier pause")
    events = [one["attributes"] for one in rig.said if one.get("entity") == EVENT]
    (late, *_) = [event for event in events if event.get("event_type") == "no_breathing_start"]
    assert late["late"] and late["time"] in readings.read_text()
    rig.becomes("sensor.cot_status_b", "ok")
    rig.passed("a pause during an outage comes late with its own time, after a restart too")

    stop(unit)
    unit = rig.unit(
        PAUSE.format(25), "--zone", "b=0,0,1,1", "--zone", "bed=0,0,.1,.1", "--speed", 2
    )
    rig.notified("cot, b: no breathing seen")
    unit.kill()
    unit = rig.unit("sim:depth", "--zone", "bed=0,0,1,1")
    rig.becomes("sensor.cot_alarm_b_not_watched", "no_breathing")
    rig.call("button", "press", "button.cot_acknowledge_b_not_watched")
    rig.becomes("sensor.cot_alarm_b_not_watched", "removed")
    rig.becomes("sensor.cot_status_b", "removed")
    rig.becomes(STATUS, "ok")
    rig.passed("a zone that is gone is removed, and its alarm once it is acknowledged")

    stop(home)
    rig.said.clear()
    home = rig.home()
    rig.becomes(STATUS, "ok")
    rig.becomes("binary_sensor.cot_problem", "off")
    assert not [one for one in rig.said if "notified" in one or one["entity"].endswith("_b")]
    stop(home)
    unit.kill()
    rig.said.clear()
    rig.home()
    rig.notified("offline")
    assert "ok" not in rig.states(STATUS)
    rig.passed("Home Assistant restarts, with the unit there and with it gone")


with ExitStack() as stack:
    rig = Rig(stack, sys.argv[1])
    try:
        check(rig)
    except AssertionError:
        print(*rig.said[-30:], sep="\n")
        raise
