"""The parent's side of a worker process. It starts one that dies or hangs again, and meanwhile
gives its cameras `sensor_fault`."""

import logging
import math
import os
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from breathcam.errors import InputError, reason
from breathcam.service.camera import Orders, Second
from breathcam.service.device import Device
from breathcam.service.job import Job
from breathcam.service.notify import LONGEST_START_S
from breathcam.service.worker import Ended, Logged, Ready

log = logging.getLogger(__name__)

HUNG_S = 4.0  # since a camera's last second
FIRST_S = 15.0  # until its first second
START_S = 60.0
RESTART_S = 1.0
STOP_S = 3.5  # for the drivers to let go of their devices
POLL_S = 0.25
JETSON = "/etc/nv_tegra_release"
# prctl(PR_SET_PDEATHSIG, SIGKILL) ends it with the parent, even while it is stopped or hung.
START = """import ctypes, sys
ctypes.CDLL(None).prctl(1, 9)
sys.path[:] = sys.argv[2:]
from breathcam.text.command import tune_process
tune_process()
from breathcam.service import worker
worker.serve(worker.Connection(int(sys.argv[1])))"""


def usual_workers() -> int:
    """On a Jetson each would hold a CUDA context of its own."""
    return 1 if os.path.exists(JETSON) else len(os.sched_getaffinity(0))


class Supervisor:
    """The kernel kills a worker when the thread that started it ends, so that thread must outlive
    it and call `close`."""

    def __init__(self, devices: Sequence[Device], job: Callable[[Sequence[Device]], Job]) -> None:
        self._running, self._job = {device.name: device for device in devices}, job
        self.errors: list[Exception] = []
        self.stopped = False  # a plain flag, because a signal handler sets it
        self._blank_at: dict[str, float] = {}  # for each camera that is down: its next reading
        self._process: subprocess.Popen[bytes] | None = None
        self._start_at = 0.0
        self._due_at: dict[str, float] = {}  # for each camera: when it counts as hung
        self._start()

    def wait_until_ready(self) -> list[str]:
        """Returns the faults of its back ends, and raises what kept its cameras from opening."""
        while not self.stopped and time.monotonic() < min(self._due_at.values()):
            try:
                message = self._receive(POLL_S)
            except (OSError, EOFError):  # `run` meets it again
                break
            if isinstance(message, Ended) and message.error:
                raise message.error
            if isinstance(message, Ready):
                self._ready = True
                return message.faults
        return []

    def run(self, deliver: Callable[[Device, Second], bool]) -> None:
        stop_at = math.inf
        while self._running and time.monotonic() < stop_at:
            if self.stopped and stop_at == math.inf:
                stop_at = time.monotonic() + STOP_S * bool(self._process and self._sent)
                with suppress(OSError):
                    self._pipe.send(None)
            if self._process:
                try:
                    self._listen(deliver)
                except (OSError, EOFError) as error:
                    hung = isinstance(error, TimeoutError | BlockingIOError)
                    self._fail("hung" if hung else "died")
            elif time.monotonic() >= self._start_at and not self.stopped:
                self._start()
            else:
                time.sleep(POLL_S / 4)
            for name, at in list(self._blank_at.items()):
                if time.monotonic() >= at:
                    self._blank_at[name] += 1
                    deliver(device := self._running[name], device.outage())
        self.close()

    def close(self) -> None:
        if process := self._process:
            self._process = None
            self._pipe.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0 if self._running else STOP_S)
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # it is stuck in a driver
                process.wait(POLL_S)

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):  # it may stop in mid-message
            ours.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", int(HUNG_S) - 1, 0))
        self._pipe, self._ready = Connection(ours.detach()), False
        with theirs:
            line = [sys.executable, "-c", START, str(theirs.fileno()), *sys.path]
            # In a session of its own, so that Ctrl-C reaches the parent alone.
            self._process = subprocess.Popen(
                line, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], start_new_session=True
            )
        devices = list(self._running.values())
        builds = any(device.config.backend == "tensorrt" for device in devices)
        due_at = time.monotonic() + (LONGEST_START_S if builds else START_S)
        self._due_at, self._sent = dict.fromkeys(self._running, due_at), dict[str, Orders]()
        for device in devices:
            device.health.worker = self._process.pid
        with suppress(OSError):
            self._pipe.send(self._job(devices))

    def _listen(self, deliver: Callable[[Device, Second], bool]) -> None:
        if self._ready and not self._sent and not self.stopped:
            for device in self._running.values():
                self._expect(device, FIRST_S)
        left_s = min([*self._due_at.values(), *self._blank_at.values()]) - time.monotonic()
        match self._receive(min(POLL_S, max(0, left_s))):
            case Ready():
                self._ready = True
            case Ended(None, error):
                log.warning("a worker cannot start: %s", error)
            case Ended(str(name), error):
                self._end(name, error)
            case (str(name), Second() as second) if name in self._running:
                self._blank_at.pop(name, None)
                if deliver(self._running[name], second):
                    self._expect(self._running[name], HUNG_S)
                else:  # nobody listens
                    self._end(name, None)
        overdue = time.monotonic() >= min(self._due_at.values(), default=math.inf)
        if overdue and not self._pipe.poll():  # else it is the parent that was held up
            raise TimeoutError

    def _receive(self, timeout_s: float) -> object:
        message = self._pipe.recv() if self._pipe.poll(timeout_s) else None
        if isinstance(message, Logged):
            log.log(message.level, "%s", message.text)
        return message

    def _expect(self, device: Device, within_s: float) -> None:
        """Sends a camera's orders if they have changed, and sets the deadline for its next second.
        A file that is read unpaced has none."""
        if (orders := device.orders()) != self._sent.get(device.name):
            self._pipe.send(orders)
            self._sent[device.name] = orders
        patience_s = within_s / min(1, device.speed) if device.unit.real_time else math.inf
        self._due_at[device.name] = time.monotonic() + patience_s

    def _end(self, name: str, error: Exception | None) -> None:
        for own in (self._running, self._due_at, self._blank_at):
            own.pop(name, None)
        if error:
            log.warning("%s has stopped: %s", name, reason(error))
            self.errors.append(error)

    def _fail(self, how: str) -> None:
        self.close()
        self._start_at = time.monotonic() + RESTART_S
        for name, device in list(self._running.items()):
            if self.stopped:
                self._end(name, None)
            elif not device.unit.real_time:  # a file would be read twice
                self._end(name, InputError(f"the worker that read {name} has {how}"))
            elif name not in self._blank_at:
                device.note_outage(f"its worker has {how}, and is being started again")
                self._blank_at[name] = time.monotonic()
