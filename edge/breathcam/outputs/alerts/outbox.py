"""One recipient's waiting alerts: the urgent first, and each tried until it goes."""

import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

import msgspec

from breathcam.outputs.alerts.messages import Message
from breathcam.text.clock import lasting

DEADLINE_S = 10.0  # for a whole request
RETRY_S = (1.0, 15.0)
LATE_S = 10.0
MAX_WAITING = 100
MAX_STUCK = 8  # requests past their deadline, of each urgency, whose threads have not returned


class Waiting(msgspec.Struct, eq=False):
    message: Message
    due_at: float  # by time.monotonic

    @property
    def urgent(self) -> bool:
        return self.message.kind == "failure"


class Request(threading.Thread):
    """Apprise bounds each read, and not the whole, so a server that trickles would never let go."""

    def __init__(self, send: Callable[[Message], bool], waiting: Waiting) -> None:
        super().__init__(name="alert", daemon=True)
        self._send, self.waiting, self.delivered = send, waiting, False
        self._deadline = time.monotonic() + DEADLINE_S
        self.start()

    @property
    def in_hand(self) -> bool:
        return self.is_alive() and time.monotonic() < self._deadline

    def run(self) -> None:
        message = self.waiting.message
        if (late_s := time.monotonic() - self.waiting.due_at) > LATE_S:
            body = f"Sent {lasting(late_s)} late: {message.body}"
            message = msgspec.structs.replace(message, body=body)
        sys.settrace(self._refuse_late_reads)
        with suppress(Exception):  # its plug-ins raise anything, with the URL in it
            self.delivered = self._send(message)

    def _refuse_late_reads(self, frame: FrameType, *_: object) -> None:
        """Apprise gives no hold on its socket, so this thread's calls are watched instead."""
        if frame.f_code is socket.SocketIO.readinto.__code__ and not self.in_hand:
            raise TimeoutError


class Outbox:
    """Only the output's thread calls it. It never waits."""

    def __init__(self, send: Callable[[Message], bool]) -> None:
        self._send = send
        self.waiting: list[Waiting] = []
        self._requests: list[Request] = []
        self._current: Request | None = None
        self._retry_at, self._retry_s = 0.0, RETRY_S[0]
        self.failing = False
        self.dropped = 0

    def add(self, message: Message, late_s: float = 0) -> None:
        new = Waiting(message, time.monotonic() - late_s)
        if new.urgent:
            # It overtakes what waits, and an old all-clear must not come after it.
            self.waiting = [old for old in self.waiting if not _outdates(message, old.message)]
            self.hurry()
        self.waiting.append(new)
        if len(self.waiting) > MAX_WAITING:
            self.waiting.remove(min(self.waiting, key=lambda old: old.urgent))
            self.dropped += 1

    def hurry(self) -> None:
        self._retry_at = 0

    def work(self) -> None:
        self._settle()
        first = max(self.waiting, key=lambda waiting: waiting.urgent, default=None)
        if not first or time.monotonic() < self._retry_at:
            return
        busy = self._current and (self._current.waiting.urgent or not first.urgent)
        stuck = sum(request.waiting.urgent == first.urgent for request in self._requests)
        if not busy and stuck < MAX_STUCK:
            self._current = Request(self._send, first)
            self._requests.append(self._current)

    def _settle(self) -> None:
        if self._current and not self._current.in_hand:
            self.failing, self._current = not self._current.delivered, None
            self._retry_at = time.monotonic() + self._retry_s * self.failing
            self._retry_s = min(2 * self._retry_s, RETRY_S[1]) if self.failing else RETRY_S[0]
        for request in [request for request in self._requests if not request.is_alive()]:
            self._requests.remove(request)
            if request.delivered and request.waiting in self.waiting:
                self.waiting.remove(request.waiting)
                self.failing = False
        # One that a pause overtook is waited for again, and not sent twice.
        self._current = self._current or next((r for r in self._requests if r.in_hand), None)


def _outdates(urgent: Message, old: Message) -> bool:
    return (
        old.bed == urgent.bed
        and (old.reminder or old.kind in ("success", "info"))
        and not old.notice
    )
