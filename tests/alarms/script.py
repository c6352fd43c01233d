"""Scripted readings through an alarm manager. A letter is one second."""

from breathcam.alarms.manager import AlarmManager
from breathcam.alarms.settings import AlarmSettings
from breathcam.alarms.store import AlarmStore
from breathcam.text.clock import iso
from tests.helpers import a_reading

NONE = {"rr": None, "rr_low": None, "rr_high": None}
SECONDS = {
    "o": {},
    "F": {"rr": 70.0},
    "S": {"rr": 6.0},
    "w": NONE | {"status": "warming_up", "reason": "starting"},
    "p": NONE | {"status": "no_breathing", "reason": "pause", "since_breath": 16.0},
    "m": NONE | {"status": "motion", "reason": "movement"},
    "f": NONE | {"status": "sensor_fault", "reason": "no_frames"},
    "n": NONE | {"status": "no_signal", "reason": "not_found"},
    "b": NONE | {"status": "no_signal", "reason": "starting", "since_breath": 0.5},  # a breath
    "l": NONE | {"status": "no_signal", "reason": "pause", "since_breath": 99.0},
    "c": NONE | {"status": "no_signal", "reason": "not_found", "scene_changed": True},
}
NOON = 1767268800.0  # of 1 January 2026, in UTC


class Script:
    def __init__(self, folder=None, zone="main", device="unit", **settings):
        self._folder, self._device, self.zone, self.settings = folder, device, zone, settings
        self.readings, self._runs = [], 0
        self.restart()

    def restart(self):
        store = AlarmStore(self._folder, self._device) if self._folder else None
        self.manager = AlarmManager((), AlarmSettings(), store)
        return self.change()

    def change(self, zone=None, **settings):
        """As from the page: a new run in the same process."""
        self.zone, self.settings = zone or self.zone, self.settings | settings
        self.manager.configure([self.zone], AlarmSettings(**self.settings))
        self._runs, self._seq, self._waited_s = self._runs + 1, 0, 0
        return self

    def play(self, seconds):
        for letter in seconds:
            self._waited_s = 0 if letter in "oFS" else self._waited_s + 1
            fields = {"run": f"run{self._runs}", "time": iso(NOON + len(self.readings))}
            fields |= {"zone": self.zone, "device": self._device, "no_rate": self._waited_s >= 60}
            self.readings.append(
                self.manager.update(a_reading(self._seq, **fields, **SECONDS[letter]))
            )
            self._seq += 1
        return self

    def command(self, name, zone=None):
        self.manager.command(zone or self.zone, name)
        return self

    @property
    def alarm(self):
        return self.readings[-1].alarm

    def changes(self, name=None):
        """The second, and the state or for an end its cause."""
        return [
            (at, change.ended_by or change.state)
            for at, reading in enumerate(self.readings)
            for change in reading.alarm_changes
            if name in (None, change.alarm)
        ]
