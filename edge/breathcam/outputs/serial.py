"""A serial port: JSON Lines or NMEA out, and commands in."""

import operator
import re
import termios
import time
from collections import deque
from contextlib import suppress
from functools import reduce

import msgspec
import serial
from msgspec.structs import replace

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Command, Unit
from breathcam.reading import Alarm, Reading
from breathcam.text.faults import Faults
from breathcam.text.urls import number, split_options, switch

RETRY_S = 1.0
MAX_ALARMS = 1000  # changes that wait for the port
REPEAT_S = 10  # of the open alarms, for a reader that has just started
MAX_LINE = 256
PLAIN_COMMAND = re.compile(r"(?i)(acknowledge|standby|watch)\s+(\S+)(?:\s+(\S+))?")
PORT_ERRORS = (OSError, termios.error)


def nmea(reading: Reading) -> bytes:
    rate = "" if reading.rr is None else f"{reading.rr:.1f}"
    return _sentence("PBRR", reading.zone, reading.seq, reading.status, rate, reading.pattern or "")


def nmea_alarm(alarm: Alarm) -> bytes:
    fields = alarm.device, alarm.zone, alarm.alarm, alarm.state, alarm.priority, alarm.id
    return _sentence("PBAL", *fields)


def _sentence(*fields: object) -> bytes:
    body = ",".join(map(str, fields))
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n".encode()


def parse_command(line: str) -> tuple[Command, str | None] | None:
    """With its device, if it names one. None for any other line, such as an echo of our own."""
    if line.upper().startswith("$PBCM,"):
        body, _, checksum = line[1:].partition("*")
        if _sentence(body).decode().strip() != f"${body}*{checksum.upper()}":
            raise InputError("a $PBCM sentence has a wrong checksum")
        _, zone, name, device, *_ = *body.split(","), "", ""
        return Command(zone, name.lower()), device or None
    found = PLAIN_COMMAND.fullmatch(line)
    return (Command(found[2], found[1].lower()), found[3]) if found else None


class Serial(Output):
    def __init__(self, url: str, *units: Unit) -> None:
        self._path, options = split_options(url, ("baud", "format", "alarms", "commands"))
        self._path = self._path.replace("///", "/", 1)
        super().__init__(f"serial:{self._path}", *units)
        self._baud = int(number(options, "baud", 115200, 300, 4_000_000))
        self._format = options.get("format", "json").lower()
        if not self._path or self._format not in ("json", "jsonl", "nmea"):
            raise InputError(f"{url}: write it as serial:/dev/ttyAMA0?baud=115200&format=nmea")
        zones = [zone for unit in units for zone in unit.zones]
        if self._format == "nmea" and len(set(zones)) < len(zones):
            raise InputError(f"{url}: a sentence names no camera; give each zones of other names")
        self._port: serial.Serial | None = None
        self._retry_at = 0.0
        self._mid_line = False
        self._lost = 0
        self._with_alarms = switch(options, "alarms")
        self._alarms: deque[Alarm] = deque(maxlen=MAX_ALARMS)
        self._with_commands, self._heard = switch(options, "commands"), b""
        self._refused = Faults(f"{self.name} command")

    def _connect(self) -> serial.Serial:
        # Long enough for a line at this speed; without it a stalled port blocks for ever.
        timeout_s = 1 + 4000 / self._baud
        try:
            return serial.Serial(self._path, self._baud, write_timeout=timeout_s, exclusive=True)
        except (*PORT_ERRORS, ValueError) as error:
            raise InputError(
                f"cannot open {self._path} ({reason(error.__context__ or error)}); check the "
                "cable, the dialout group, and that no console or other program holds the port"
            ) from error

    def probe(self) -> str:
        self._connect().close()
        return f"opens at {self._baud} baud"

    def open(self) -> None:
        # A unit waits for its port, but a file would be over by then.
        if not any(unit.real_time for unit in self.units.values()):
            self._port = self._connect()

    def write(self, reading: Reading, waited_s: float) -> None:
        """An alarm waits for the port. A reading would be stale by then, and is dropped."""
        unit, is_nmea = self.units[reading.device], self._format == "nmea"
        self._alarms += reading.alarm_changes if self._with_alarms else ()
        due = reading.t % REPEAT_S == 0 and reading.zone in unit.zones[:1]
        if self._with_alarms and due and not (self._alarms or unit.is_stale(waited_s)):
            self._alarms += (replace(alarm, state="change") for alarm in reading.open_alarms)
        while self._alarms:
            alarm = self._alarms[0]
            if not self._send(nmea_alarm(alarm) if is_nmea else msgspec.json.encode(alarm) + b"\n"):
                break
            self._alarms.popleft()
        line = nmea(reading) if is_nmea else reading.to_json(unit.waveform) + b"\n"
        if unit.is_stale(waited_s) or not self._send(line):
            self._lost += 1

    def idle(self) -> None:
        if not (self._with_commands and self._port):
            return
        with suppress(*PORT_ERRORS):  # the next write meets it too
            self._heard += self._port.read(self._port.in_waiting)
        *lines, rest = re.split(rb"[\r\n]", self._heard)
        self._heard = rest[: MAX_LINE + 1]
        for line in (line for line in lines if len(line) <= MAX_LINE):
            try:
                if parsed := parse_command(line.decode("ascii", "replace").strip()):
                    self._give(*parsed)
            except InputError as error:
                self._refused.report(str(error))

    def _give(self, command: Command, device: str | None) -> None:
        units = [unit for unit in self.units.values() if device in (None, unit.device)]
        units = [unit for unit in units if command.zone in unit.zones] or units
        if len(units) != 1:
            raise InputError(f"name one camera after the zone: {', '.join(self.units)}")
        units[0].requests.put(command).add_done_callback(self._refused.report_failure)

    def _send(self, line: bytes) -> bool:
        if time.monotonic() < self._retry_at:
            return False
        if self._mid_line:
            line = (b"\r\n" if self._format == "nmea" else b"\n") + line
        try:
            self._port = self._port or self._connect()
            self._mid_line = True
            self._port.write(line)
        except serial.SerialTimeoutException:
            self.faults.report("the port is stalled; readings are dropped until it drains")
            self._discard()
        except (InputError, *PORT_ERRORS) as error:
            self.faults.report(f"{reason(error)}; reopening it until it works")
            self.close()
        else:
            self._mid_line = False
            self.faults.clear()
            return True
        self._retry_at = time.monotonic() + RETRY_S / 2
        return False

    def _discard(self) -> None:
        """What waits in the kernel would come out later as if it were live."""
        with suppress(*PORT_ERRORS):
            if self._port:
                self._port.reset_output_buffer()

    def health(self) -> dict[str, int]:
        return {"serial_dropped": self._lost}

    def close(self) -> None:
        port, self._port = self._port, None
        with suppress(*PORT_ERRORS):
            if port:
                port.close()


output = Serial
