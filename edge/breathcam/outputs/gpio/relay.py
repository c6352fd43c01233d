"""`gpio:` holds a line on while all is well, so that a cut wire or a dead unit calls."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from breathcam.errors import InputError, reason, require
from breathcam.outputs.gpio import guard
from breathcam.outputs.output import Output
from breathcam.outputs.unit import STALE_S, Command, Unit
from breathcam.reading import PRIORITIES, Alarm, Reading
from breathcam.text.stored import store
from breathcam.text.urls import number, split_options, switch

OPTIONS = ("line", "priority", "button", "on", "active_low")
EXAMPLE = "gpio:?line=17&priority=medium&button=27"
DEVICES = Path("/dev")
HEADERS = "pinctrl-rp1", "pinctrl-bcm2"  # the labels on a Pi 5, and on earlier ones
DEBOUNCE = timedelta(milliseconds=30)


def _find_chip(gpiod: Any, label: str) -> str:
    """By its label, since a chip's number changes with the kernel. With none, a Pi's header."""
    labels = {}
    for path in sorted(DEVICES.glob("gpiochip*")):
        with suppress(OSError), gpiod.Chip(str(path)) as chip:
            labels[str(path)] = chip.get_info().label
    wanted = (
        path
        for path, own in labels.items()
        if own == label or (not label and own.startswith(HEADERS))
    )
    if found := next(wanted, None if label else str(DEVICES / "gpiochip0")):
        return found
    raise InputError(
        f"no GPIO chip has the label {label!r}; these do: {', '.join(labels.values()) or 'none'}"
    )


class Relay(Output):
    def __init__(self, url: str, *units: Unit) -> None:
        chip, options = split_options(url, OPTIONS)
        chip = chip.replace("///", "/", 1)
        priority, on = options.get("priority", "medium").lower(), options.get("on", "well").lower()
        lines = {
            key: number(options, key, 0, 0, 9999) for key in ("line", "button") if key in options
        }
        whole = all(line % 1 == 0 for line in lines.values()) and len({*lines.values()}) == len(
            lines
        )
        if not (whole and "line" in lines and priority in PRIORITIES and on in ("well", "alarm")):
            raise InputError(f"{url}: write it as {EXAMPLE}, and add &on=alarm for a buzzer")
        self._gpiod = require("gpiod", guard.INSTALL)
        chip = chip if "/" in chip else _find_chip(self._gpiod, chip)
        super().__init__(f"gpio:{chip} line {lines['line']:.0f}", *units)
        self._line = guard.Line(chip, int(lines["line"]), switch(options, "active_low"))
        self._button_line, self._on_alarm = lines.get("button"), on == "alarm"
        self._priorities = PRIORITIES[: PRIORITIES.index(priority) + 1]
        self._alarms: dict[str, list[Alarm]] = {}  # by device
        self._read_at: dict[str, float] = {}
        self._opened_at, self._stack = time.monotonic(), ExitStack()

    def probe(self) -> str:
        """Checks the line without driving it, which would trigger the nurse call."""
        try:
            with self._gpiod.Chip(self._line.chip) as chip:
                lines = (self._line.number, self._button_line)
                infos = [chip.get_line_info(int(line)) for line in lines if line is not None]
        except (OSError, ValueError) as error:
            raise self._refusal(error) from error
        for info in (info for info in infos if info.used and info.consumer != "breathcam"):
            raise InputError(f"line {info.offset} is used by {info.consumer}; choose another")
        return "its lines are there"

    def open(self) -> None:
        with ExitStack() as stack:
            try:
                self._request = stack.enter_context(self._line.request())
                self._button = self._button_line is not None and stack.enter_context(self._input())
            except (OSError, ValueError) as error:
                raise self._refusal(error) from error
            with suppress(InputError):  # the guard needs no disk
                store(self._line.note(), self._line._asdict())
            line = [sys.executable, "-m", guard.__name__, json.dumps(self._line)]
            self._guard = subprocess.Popen(line, stdin=subprocess.PIPE, start_new_session=True)
            self._stack = stack.pop_all()

    def write(self, reading: Reading, waited_s: float) -> None:
        self._alarms[reading.device] = [
            a for a in reading.open_alarms if a.priority in self._priorities
        ]
        self._read_at[reading.device] = (
            time.monotonic() - waited_s * self.units[reading.device].real_time
        )

    def idle(self) -> None:
        now, alarms = time.monotonic(), [alarm for own in self._alarms.values() for alarm in own]
        stopped = any(now - self._read_at.get(one, self._opened_at) > STALE_S for one in self.units)
        calling = stopped or any(not alarm.silenced for alarm in alarms)
        # Until every camera has had a reading, an alarm from before a restart may yet be open.
        well = not calling and len(self._alarms) == len(self.units)
        try:
            self._set(calling if self._on_alarm else well)
            while self._button and self._button.wait_edge_events(0):
                self._button.read_edge_events(1)
                self._acknowledge(alarms)
            self.faults.clear()
        except OSError as error:
            self.faults.report(f"{reason(error)}, so it may not call; restart breathcam")

    def close(self) -> None:
        with self._stack, suppress(OSError):
            self._set(False)
            self._line.note().unlink(missing_ok=True)
        self._guard.communicate(b"done")

    def _input(self) -> Any:
        kinds = self._gpiod.line
        pressed = self._gpiod.LineSettings(
            kinds.Direction.INPUT, kinds.Edge.FALLING, kinds.Bias.PULL_UP, debounce_period=DEBOUNCE
        )
        lines = {int(self._button_line or 0): pressed}
        return self._gpiod.request_lines(self._line.chip, lines, consumer="breathcam")

    def _set(self, on: bool) -> None:
        self._request.set_value(self._line.number, self._gpiod.line.Value(on))

    def _acknowledge(self, alarms: list[Alarm]) -> None:
        """Acknowledges the alarms that sound, or the silenced ones if none does."""
        for alarm in [alarm for alarm in alarms if not alarm.silenced] or alarms:
            self.units[alarm.device].requests.put(Command(alarm.zone, "acknowledge", [alarm.id]))

    def _refusal(self, error: Exception) -> InputError:
        return InputError(
            f"cannot use {self.name} ({reason(error)}); check the chip and its lines with "
            "gpioinfo, the gpio group, and that no other program holds them"
        )


output = Relay
