"""One try at one alert, in a thread of its own, and what became of it."""

import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from http import HTTPStatus
from types import FrameType

from breathcam.outputs.alerts.messages import Message

DEADLINE_S = 30.0  # for a whole request


class Outcome(Enum):
    PENDING = auto()
    DELIVERED = auto()
    UNREACHED = auto()
    SERVER_ERROR = auto()
    THROTTLED = auto()
    REFUSED = auto()  # the same request would be refused again
    UNANSWERED = auto()  # the server has it, and may have passed it on


class Request(threading.Thread):
    """Apprise has no overall timeout and hides the HTTP status. So this thread's calls are traced,
    to cut off a slow server and to read its status."""

    def __init__(self, send: Callable[[Message], bool], message: Message) -> None:
        super().__init__(name="alert", daemon=True)
        self._send, self._message = send, message
        self._delivered = self._asked = self._cut = False
        self.status = 0  # of HTTP
        self._deadline = time.monotonic() + DEADLINE_S
        self.start()

    @property
    def outcome(self) -> Outcome:
        if (alive := self.is_alive()) and time.monotonic() < self._deadline:
            return Outcome.PENDING
        if self._delivered:
            return Outcome.DELIVERED
        if self._asked and (alive or self._cut):
            return Outcome.UNANSWERED
        if self.status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
            return Outcome.THROTTLED
        if self.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return Outcome.SERVER_ERROR
        return Outcome.REFUSED if self.status >= HTTPStatus.BAD_REQUEST else Outcome.UNREACHED

    def run(self) -> None:
        sys.settrace(self._watch)
        with suppress(Exception):  # its plug-ins raise anything, with the URL in it
            self._delivered = self._send(self._message)
        self._cut = time.monotonic() >= self._deadline

    def _watch(self, frame: FrameType, *_: object) -> None:
        if frame.f_code is socket.SocketIO.readinto.__code__:
            self._asked = True
            if time.monotonic() >= self._deadline:
                raise TimeoutError
        elif frame.f_code.co_name == "build_response":  # of requests' HTTPAdapter
            self.status = getattr(frame.f_locals.get("resp"), "status", 0)
