"""The open alarms and events of an unattended unit, which outlast a restart."""

from contextlib import suppress
from pathlib import Path

import msgspec

from breathcam.alarms.conditions import Stopped
from breathcam.errors import InputError, reason
from breathcam.reading import ALARM_NAMES, PRIORITIES, Alarm, Event
from breathcam.text.clock import timestamp
from breathcam.text.faults import Faults
from breathcam.text.lock import is_running
from breathcam.text.names import check_name
from breathcam.text.stored import recall, store


class Stored(msgspec.Struct):
    alarms: list[Alarm] = []
    events: list[Event] = []
    stopped: dict[str, list[Stopped]] = {}  # by zone: whose pause its alarm is for

    def __post_init__(self) -> None:
        for alarm in self.alarms:
            timestamp(alarm.since)
            if alarm.alarm not in ALARM_NAMES or alarm.priority not in PRIORITIES:
                raise ValueError("it names an unknown alarm")
        for zone in [alarm.zone for alarm in self.alarms] + [event.zone for event in self.events]:
            check_name(zone, "the zone")


class AlarmStore:
    """A disk that fails is a problem to report. It never stops an alarm."""

    def __init__(self, state_dir: Path, device: str) -> None:
        self._path = state_dir / f"alarms-{device}.json"
        self._loading, self._saving = Faults("alarms"), Faults("alarms")
        self.behind = False  # the last save failed
        self.lost = False
        self._adopted: list[Path] = []  # to delete, once their alarms are saved as ours

    def orphans(self) -> list[Alarm]:
        """The open alarms of devices that no longer run from this folder, as after a change of
        `device_id`. They may be another bed's, so each gets a zone of its own."""
        found = []
        for path in sorted(self._path.parent.glob("alarms-*.json")):
            device = path.stem.removeprefix("alarms-")
            if path == self._path or is_running(path.parent, device):
                continue
            with suppress(InputError, msgspec.ValidationError):
                for alarm in msgspec.convert(recall(path), Stored).alarms:
                    zone = device if alarm.zone == "main" else f"{device}-{alarm.zone}"[:48]
                    found.append(msgspec.structs.replace(alarm, zone=zone))
                    self._adopted.append(path)
        return found

    def load(self) -> Stored:
        try:
            return msgspec.convert(recall(self._path), Stored)
        except (InputError, msgspec.ValidationError) as error:
            self.lost, aside = True, self._path.with_suffix(".damaged")
            cause = reason(error).partition("; ")[0]
            self._loading.report(
                f"those from before the restart are lost ({cause}), so look at the bed; "
                f"the file is set aside as {aside.name}"
            )
            with suppress(OSError):
                self._path.replace(aside)
            return Stored()

    def save(self, stored: Stored) -> None:
        try:
            store(self._path, msgspec.to_builtins(stored))
        except InputError as error:
            self.behind = True
            self._saving.report(f"{error}; until it works, a restart would lose them")
        else:
            self.behind = False
            self._saving.clear()
            while self._adopted:
                with suppress(OSError):
                    self._adopted.pop().unlink()

    def problems(self) -> list[str]:
        return self._loading.problems() + self._saving.problems()
