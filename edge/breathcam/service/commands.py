"""`breathcam command`: a local socket through which a person on the unit answers its alarms.

The socket is abstract, so a crash leaves no file behind. Its name holds a digest of the state
folder, by which the command finds it. Only root and the run's own user are obeyed.
"""

import hashlib
import logging
import os
import re
import socket
import struct
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import msgspec

from breathcam.errors import InputError, reason
from breathcam.outputs.unit import Command, Unit
from breathcam.service.config.file import find_config, read_values
from breathcam.text.names import STATE, default_state_dir

log = logging.getLogger(__name__)

TIMEOUT_S = 5.0
MAX_BYTES = 2**16
CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


class Greeting(msgspec.Struct):
    zones: dict[str, list[str]]  # by device
    allowed: bool
    health: dict[str, Any] = {}  # by device


class CommandServer:
    def __init__(self, state_dir: Path, units: Mapping[Unit, Callable[[], list[str]]]) -> None:
        """Each unit comes with what lists the zones that take commands."""
        self._zones, self._closed = units, False
        self._units = {unit.device: unit for unit in units}
        self._socket: socket.socket | None = None
        try:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            self._socket.bind(f"\0{_prefix(state_dir)}{os.urandom(4).hex()}")
            self._socket.listen()
        except OSError as error:
            log.warning("`breathcam command` will not work: %s", reason(error))
            return
        threading.Thread(target=self._serve, name="commands", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        if self._socket:
            with suppress(OSError), self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        while self._socket and not self._closed:
            with suppress(OSError, ValueError), self._socket.accept()[0] as client:
                client.settimeout(TIMEOUT_S / 3)
                self._answer(client)

    def _answer(self, client: socket.socket) -> None:
        peer = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, CREDENTIALS.size)
        allowed = CREDENTIALS.unpack(peer)[1] in (0, os.geteuid())
        units = self._units if allowed else {}
        zones = {name: self._zones[unit]() for name, unit in units.items()}
        health = {name: unit.health() for name, unit in units.items()}
        client.send(msgspec.json.encode(Greeting(zones, allowed, health)))
        if allowed and (request := client.recv(MAX_BYTES)):
            with suppress(msgspec.DecodeError, KeyError):
                device, zone, name = msgspec.json.decode(request, type=tuple[str, str, str])
                try:
                    units[device].requests.ask(Command(zone, name))
                    client.send(b"ok")
                except InputError as error:
                    client.send(str(error).encode())


def folders(config: Path | None) -> list[Path]:
    """Where a run may keep its state. A fault in the config must not stop a command."""
    found = [default_state_dir(), Path("/", STATE)]
    if path := config or find_config():
        with suppress(InputError):
            values = read_values(path, lambda *_: None)
            tables = [values, *values.get("camera", ())]
            found += [Path(table["state_dir"]) for table in tables if "state_dir" in table]
    return found


def send(state_dirs: Sequence[Path], device: str | None, zone: str, name: str) -> str:
    """Returns the device that took the command."""
    runs = dict(_runs(state_dirs))
    if not runs:
        raise InputError("breathcam is not running here; start it, or give the run's --state-dir")
    if not any(greeting.allowed for greeting in runs.values()):
        raise InputError("breathcam runs as another user; give the command with sudo")
    beds = [(at, one, z) for at, run in runs.items() for one in run.zones for z in run.zones[one]]
    chosen = [(at, one) for at, one, own in beds if own == zone and device in (None, one)]
    if not chosen:
        known = ", ".join(f"{own} of {one}" for _, one, own in beds)
        raise InputError(f"there is no such zone; these are watched: {known}")
    if len(devices := sorted({one for _, one in chosen})) > 1:
        raise InputError(f"several cameras have that zone; give --device-id {' or '.join(devices)}")
    for address, _ in chosen:
        try:
            with _connect(address) as client:
                client.recv(MAX_BYTES)
                client.send(msgspec.json.encode([devices[0], zone, ascii(name[:48])[1:-1]]))
                answer = client.recv(MAX_BYTES).decode(errors="replace")
        except OSError as error:
            raise InputError(f"breathcam does not answer ({reason(error)}); try again") from error
        if answer != "ok":
            raise InputError(answer or "breathcam hung up; try again")
    return devices[0]


def health(state_dirs: Sequence[Path]) -> dict[str, Any]:
    """Of each camera that is running, by its device."""
    return {key: value for _, run in _runs(state_dirs) for key, value in run.health.items()}


def _runs(state_dirs: Sequence[Path]) -> Iterator[tuple[str, Greeting]]:
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    for prefix in set(map(_prefix, state_dirs)):
        for address in set(re.findall(rf"@({prefix}\w+)", sockets)):
            with suppress(OSError, msgspec.DecodeError), _connect(address) as client:
                yield address, msgspec.json.decode(client.recv(MAX_BYTES), type=Greeting)


def _connect(address: str) -> socket.socket:
    with ExitStack() as stack:
        client = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        client.settimeout(TIMEOUT_S)
        client.connect(f"\0{address}")
        stack.pop_all()
    return client


def _prefix(state_dir: Path) -> str:
    digest = hashlib.sha256(os.fsencode(os.path.realpath(state_dir))).hexdigest()
    return f"breathcam-{digest[:16]}-"
