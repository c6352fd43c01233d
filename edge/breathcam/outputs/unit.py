"""What an output may know of a camera, and how it asks for something.

Data goes one way. An output reads the latest snapshot, and puts requests on a queue.
"""

import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, TimeoutError
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from breathcam.errors import InputError
from breathcam.features.boxes import Box
from breathcam.frame import Frame
from breathcam.sensors.trace import Header

STALE_S = 5.0  # a reading that waited longer must not be passed on as if it were live
MAX_WAITING = 1000
PATIENCE_S = 10


class Snapshot(NamedTuple):
    """A camera as it stands. The service replaces it each second."""

    zones: tuple[str, ...]
    boxes: Mapping[str, Box] = {}
    out: tuple[str, ...] = ()
    settings: Mapping[str, Any] = {}  # those that can be changed from the page or over MQTT
    page: str | None = None  # its address, for an alert to link to
    problems: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()  # those of the problems that are faults in the config
    health: Mapping[str, object] = {}
    connection: str | None = None  # of its first broker; see Output.connection
    frame: Frame | None = None  # from a worker, only for some seconds after ShowPicture
    trace_header: Header | None = None  # None if the model has no traces
    read_at: float = 0.0  # by the monotonic clock


class Command(msgspec.Struct):
    zone: str
    name: str
    ids: list[str] | None = None  # of the alarms that the person saw


class Change(NamedTuple):
    form: bytes  # JSON
    outputs: bool = True  # whether it may change the broker and the alerts too


class ShowPicture:
    pass


Request = Command | Change | ShowPicture


class Stale(InputError):
    """A change to settings that have changed since they were read."""


class Requests:
    """Any thread may ask. The service answers before the next readings."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Request, Future[None]]] = deque()

    def put(self, request: Request) -> "Future[None]":
        answer: Future[None] = Future()
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append((request, answer))
        else:
            answer.set_exception(InputError("too many requests are waiting; try again"))
        return answer

    def ask(self, request: Request) -> None:
        """Waits until it is done, and raises if it was refused."""
        try:
            (answer := self.put(request)).result(PATIENCE_S)
        except TimeoutError:
            if answer.cancel():
                raise InputError("the readings have stopped, so nothing was changed") from None
            answer.result()

    def serve(self, handle: Callable[[Request], None]) -> None:
        for _ in range(len(self._waiting)):
            request, answer = self._waiting.popleft()
            if answer.set_running_or_notify_cancel():
                try:
                    handle(request)
                # Hand it to whoever asked; it must not stop the readings.
                except Exception as error:
                    answer.set_exception(error)
                else:
                    answer.set_result(None)


@dataclass(eq=False)
class Unit:
    device: str
    state_dir: Path
    snapshot: Snapshot
    requests: Requests = field(default_factory=Requests)
    real_time: bool = True  # False for a file that is read as fast as possible
    unattended: bool = False
    waveform: bool = False
    duration_s: float | None = None
    truth: Callable[[float], float] | None = None  # a simulation's own rate
    alarms_lost: bool = False  # the alarms stored before the restart could not be read

    @property
    def zones(self) -> tuple[str, ...]:
        return self.snapshot.zones

    def health(self) -> dict[str, object]:
        snapshot = self.snapshot
        return {**snapshot.health, "since_reading_s": round(time.monotonic() - snapshot.read_at)}

    def is_stale(self, waited_s: float) -> bool:
        return self.real_time and waited_s > STALE_S
