"""Sends alerts in order, and tries again until they go."""

import logging
import time
from collections import deque

from breathcam.errors import InputError
from breathcam.outputs.alerts.messages import Message, Messages
from breathcam.outputs.alerts.service import Service
from breathcam.outputs.output import Output, Unit
from breathcam.reading import Reading
from breathcam.text.clock import lasting

log = logging.getLogger(__name__)

RETRY_S = (1.0, 15.0)
LATE_S = 10.0
MAX_WAITING = 30
REFUSED = "the service did not take it; check the URL and the network"


class Alerts(Output):
    patient = True

    def __init__(self, url: str, unit: Unit) -> None:
        self._service, self._unit, self._messages = Service(url), unit, Messages()
        super().__init__(self._service.name, unit)
        self._waiting: deque[tuple[Message, float]] = deque()  # and when it was due
        self._retry_at, self._retry_s, self._dropped = 0.0, RETRY_S[0], 0

    def probe(self) -> str:
        return "Apprise knows this URL; try it with --test-alert"

    def send_test(self) -> str:
        bed = self._unit.device
        message = Message(
            f"{bed}: a test", f"{bed}: this is how a pause would reach you.", "failure"
        )
        if not self._service.send(message):
            raise InputError(REFUSED)
        return "a test alert was sent, at the priority of a pause"

    def open(self) -> None:
        if notices := self._unit.notices:
            bed = self._unit.device
            self._add(Message(f"{bed}: check the settings", f"{bed}: {notices[0]}", "warning"), 0)

    def write(self, reading: Reading, waited_s: float) -> None:
        for message in self._messages.of(reading):
            self._add(message, waited_s * self._unit.real_time)

    def idle(self) -> None:
        while self._waiting and time.monotonic() >= self._retry_at:
            message, due_at = self._waiting[0]
            if (late_s := time.monotonic() - due_at) > LATE_S:
                message = message._replace(body=f"Sent {lasting(late_s)} late: {message.body}")
            if self._service.send(message):
                self._waiting.popleft()
                self._retry_s = RETRY_S[0]
                self.trouble.clear()
            else:
                self._retry_at = time.monotonic() + self._retry_s
                self._retry_s = min(2 * self._retry_s, RETRY_S[1])
                self.trouble.report(f"an alert is waiting: {REFUSED}")

    def health(self) -> dict[str, int]:
        return {"alerts_dropped": self._dropped}

    def close(self) -> None:
        for message in self._messages.held_back():
            self._add(message, 0)
        for _ in range(3):
            time.sleep(RETRY_S[0] * bool(self._waiting and self._retry_at > time.monotonic()))
            self._retry_at = 0
            self.idle()
        if self._waiting:
            log.warning("%s: %d alerts were never sent", self.name, len(self._waiting))

    def _add(self, message: Message, waited_s: float) -> None:
        """Of the reminders that cannot go, the newest will do."""
        if message.repeats:
            others = (
                w for w in self._waiting if not (w[0].repeats and w[0].title == message.title)
            )
            self._waiting = deque(others)
        self._waiting.append((message, time.monotonic() - waited_s))
        if len(self._waiting) > MAX_WAITING:
            self._waiting.remove(min(self._waiting, key=lambda w: w[0].kind == "failure"))
            self._dropped += 1


output = Alerts
