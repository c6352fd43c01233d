"""`alert:` tells each recipient of the alarms. What waits is on disk, and outlasts a restart."""

import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import msgspec

from breathcam.errors import InputError
from breathcam.outputs.alerts.allowance import Allowance
from breathcam.outputs.alerts.messages import Composer, Message
from breathcam.outputs.alerts.outbox import Outbox, Waiting
from breathcam.outputs.alerts.recipients import Recipient, find_recipients, secret_url
from breathcam.outputs.alerts.request import Outcome, Request
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.text.faults import Faults
from breathcam.text.stored import recall, store

log = logging.getLogger(__name__)

CLOSING_S = 3.0
NOTICES = 3  # that one alert names
RATIONED = ("ntfy", "ntfys")
SAVE_AGAIN_S = 1.0
LOST = "any alarm from before the restart is lost, since its file is damaged; go and look."
TESTS = {  # by level: Apprise's kind, and what is sent at it
    "high": ("warning", "a lesser alarm, such as a dead camera,"),
    "urgent": ("failure", "a pause"),
}


class Stored(msgspec.Struct):
    waiting: list[list[tuple[Message, float]]] = []  # for each recipient, with the time it was due
    spent: dict[str, float] = {}  # of the allowance
    saved_at: float = 0.0


class Alerts(Output):
    patient = True

    def __init__(self, given: str, *units: Unit) -> None:
        url, self._unit = secret_url(given), units[0]
        self._recipients = find_recipients(url)
        super().__init__(f"alert:{self._recipients[0].scheme}", *units)
        # A clip that is tried by hand must not leave its alerts to the unit.
        key = f"{url} {self._unit.device} {self._unit.unattended}".encode(errors="replace")
        self._path = self._unit.state_dir / f"alerts-{hashlib.sha256(key).hexdigest()[:12]}.json"
        self._disk, self._saved = Faults(self.name), list[list[Waiting]]()
        self._outboxes = [Outbox(partial(self._send, one)) for one in self._recipients]
        self._allowance, self._save_at = Allowance({}), 0.0
        self._noticed: tuple[str, ...] = ()  # the settings' faults that have been told
        self._heard: set[str] = set()  # the devices that have given a reading
        self._allows: list[Callable[[str], bool]] = [
            self._take if recipient.scheme in RATIONED else lambda _: True
            for recipient in self._recipients
        ]
        self._composers = [
            defaultdict[str, Composer](partial(Composer, allow)) for allow in self._allows
        ]

    def probe(self) -> str:
        return "Apprise knows this URL; try it with --test-alert"

    def send_test(self, level: str) -> None:
        bed, (kind, what) = self._unit.device, TESTS[level]
        test = Message(bed, f"{bed}: a test", f"{bed}: this is how {what} would reach you.", kind)
        requests = [Request(partial(self._send, one), test) for one in self._recipients]
        while any(request.outcome is Outcome.PENDING for request in requests):
            time.sleep(0.02)
        if problem := _why([None if one.outcome is Outcome.DELIVERED else one for one in requests]):
            raise InputError(problem)

    def open(self) -> None:
        self._load()
        for unit in self.units.values():
            if unit.alarms_lost:
                bed = unit.device
                self._tell(Message(bed, f"{bed}: alarms were lost", f"{bed}: {LOST}", "warning"))
        self._tell_of_settings()

    def write(self, reading: Reading, waited_s: float) -> None:
        self._allowance.refill(1 / sum(len(unit.zones) for unit in self.units.values()))
        for outbox, composers in zip(self._outboxes, self._composers):
            for message in composers[reading.device].update(reading):
                outbox.add(message, waited_s * self.units[reading.device].real_time)
        self._heard.add(reading.device)

    def idle(self) -> None:
        self._tell_of_settings()
        for outbox in self._outboxes:
            # An all-clear from before a restart waits for the alarms that may be open now.
            outbox.work(ends=self._heard >= self.units.keys())
        self._save()
        if problem := _why([outbox.failure for outbox in self._outboxes]):
            self.faults.report(f"an alert {'is waiting' if self._count() else 'failed'}: {problem}")
        else:
            self.faults.clear()

    def health(self) -> dict[str, int]:
        return {"alerts_dropped": sum(outbox.dropped for outbox in self._outboxes)}

    def problems(self) -> list[str]:
        return self.faults.problems() + self._disk.problems()

    def close(self) -> None:
        self._heard |= self.units.keys()
        for outbox, composers in zip(self._outboxes, self._composers):
            outbox.hurry()
            for message in (held for one in composers.values() for held in one.held_back()):
                outbox.add(message)
        # A file ends long before its alerts are sent, so wait for as long as they make progress.
        real_time, until, left = self._unit.real_time, time.monotonic() + CLOSING_S, self._count()
        while self._count() and time.monotonic() < until:
            time.sleep(0.01)
            self.idle()
            if not real_time and self._count() < left:
                until, left = time.monotonic() + CLOSING_S, self._count()
        if self._count():
            fate = "are lost" if self._disk.problems() else "are kept for the next run"
            log.warning("%s: %d alerts were not sent, and %s", self.name, self._count(), fate)

    def _send(self, recipient: Recipient, message: Message) -> bool:
        return recipient.send(message, self._unit.snapshot.page)

    def _take(self, kind: str) -> bool:
        return self._allowance.take(kind)

    def _count(self) -> int:
        return sum(len(outbox.waiting) for outbox in self._outboxes)

    def _tell_of_settings(self) -> None:
        if self._noticed != self._unit.snapshot.notices:  # a reload brings others
            self._noticed, bed = self._unit.snapshot.notices, self._unit.device
            if notices := " ".join(self._noticed[:NOTICES]):
                title, body = f"{bed}: check the settings", f"{bed}: {notices}"
                self._tell(Message(bed, title, body, "warning", notice=True))

    def _tell(self, message: Message) -> None:
        for outbox, allow in zip(self._outboxes, self._allows):
            waits = any(one.message == message for one in outbox.waiting)
            if not waits and allow("notice" if message.notice else "warning"):
                outbox.add(message)

    def _load(self) -> None:
        try:
            stored = msgspec.convert(recall(self._path), Stored)
        except (InputError, msgspec.ValidationError):
            log.warning("%s: %s cannot be read, and is set aside", self.name, self._path)
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".damaged"))
            stored = Stored()
        self._allowance = Allowance(stored.spent)
        self._allowance.refill(max(0, time.time() - stored.saved_at))
        for outbox, waiting in zip(self._outboxes, stored.waiting):
            for message, due_at in waiting:
                outbox.add(message, max(0, time.time() - due_at))
        self._saved = [list(outbox.waiting) for outbox in self._outboxes]

    def _save(self) -> None:
        waiting = [list(outbox.waiting) for outbox in self._outboxes]
        if waiting == self._saved:
            return
        outdated = any(one not in own for old, own in zip(self._saved, waiting) for one in old)
        if time.monotonic() < self._save_at and not outdated:
            return
        to_wall = time.time() - time.monotonic()
        rows = [[(one.message, one.due_at + to_wall) for one in own] for own in waiting]
        try:
            store(self._path, msgspec.to_builtins(Stored(rows, self._allowance.spent, time.time())))
            self._saved = waiting
            self._disk.clear()
        except InputError as error:
            self._disk.report(f"{error}; a restart would lose the alerts that wait")
            self._save_at = time.monotonic() + SAVE_AGAIN_S
            if outdated:  # a restart would send it again. A full disk can still delete
                self._saved = [[] for _ in waiting]
                with suppress(OSError):
                    self._path.unlink()


def _why(failures: list[Request | None]) -> str | None:
    """Recipients are named by their place in the URL, since any part of it may be secret."""
    failed = {number: one for number, one in enumerate(failures, 1) if one}
    if not failed:
        return None
    which = f"for recipient {', '.join(map(str, failed))} of {len(failures)}, " * (
        len(failures) > 1
    )
    if status := max(one.status for one in failed.values()):
        return f"{which}the service did not take it (HTTP {status}); check the URL"
    return f"{which}the service did not take it; check the URL and the network"


output = Alerts
