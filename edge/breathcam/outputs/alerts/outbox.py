"""One recipient's queue of alerts. Urgent ones go first, and the last one sent is always
current."""

import time
from collections.abc import Callable

import msgspec

from breathcam.outputs.alerts.messages import Message
from breathcam.outputs.alerts.request import Outcome, Request
from breathcam.text.clock import lasting

# The first wait before another try. Pushover asks for 5 s after an error of its own.
RETRY_S = {Outcome.UNREACHED: 1.0, Outcome.SERVER_ERROR: 5.0, Outcome.THROTTLED: 30.0}
LONGEST_RETRY_S = 15.0  # to which it doubles
LATE_S = 10.0
MAX_WAITING = 100
MAX_TRIES = 3  # that go unanswered or are throttled


class Waiting(msgspec.Struct, eq=False):
    message: Message
    due_at: float  # by time.monotonic
    tries: int = 0
    maybe_told: bool = False
    overtaken: bool = False  # a later message about its bed was sent before this one finished

    @property
    def urgent(self) -> bool:
        return self.message.level == "urgent"

    def worded(self) -> Message:
        if (late_s := time.monotonic() - self.due_at) <= LATE_S:
            return self.message
        body = f"Sent {lasting(late_s)} late: {self.message.body}"
        return msgspec.structs.replace(self.message, body=body)


class Outbox:
    """Only the output's thread calls it. It never waits."""

    def __init__(self, send: Callable[[Message], bool]) -> None:
        self._send = send
        self.waiting: list[Waiting] = []
        self._requests: dict[Waiting, Request] = {}
        self._latest: dict[str, Message] = {}  # by bed: the last message whose sending began
        self._retry_at = self._retry_s = 0.0
        self.failure: Request | None = None  # the last request, if it failed
        self.dropped = 0

    def add(self, message: Message, late_s: float = 0) -> None:
        new = Waiting(message, time.monotonic() - late_s)
        self.waiting = [old for old in self.waiting if not _outdates(message, old)]
        if new.urgent:
            self.hurry()
        self.waiting.append(new)
        if len(self.waiting) > MAX_WAITING:
            self.waiting.remove(min(self.waiting, key=lambda old: old.urgent))
            self.dropped += 1

    def hurry(self) -> None:
        self._retry_at = 0

    def work(self, ends: bool = True) -> None:
        """Without `ends`, it stops at the first message that says that an alarm is over."""
        for waiting, request in list(self._requests.items()):
            if (outcome := request.outcome) is not Outcome.PENDING:
                del self._requests[waiting]
                self._settle(waiting, request, outcome)
        first = max(self.waiting, key=lambda waiting: waiting.urgent, default=None)
        if not first or time.monotonic() < self._retry_at or (first.message.is_end and not ends):
            return
        # Only an urgent one does not wait for those before it.
        if not any(other.urgent or not first.urgent for other in self._requests):
            for other in self._requests:
                other.overtaken |= other.message.bed == first.message.bed
            if not first.message.notice:
                self._latest[first.message.bed] = first.message
            self._requests[first] = Request(self._send, first.worded())

    def _settle(self, waiting: Waiting, request: Request, outcome: Outcome) -> None:
        self.failure = None if outcome is Outcome.DELIVERED else request
        wait_s = RETRY_S.get(outcome, 0)
        self._retry_s = wait_s and max(wait_s, min(2 * self._retry_s, LONGEST_RETRY_S))
        overtakes = not waiting.urgent and any(one.urgent for one in self.waiting)
        self._retry_at = 0 if overtakes else time.monotonic() + self._retry_s

        waiting.tries += outcome in (Outcome.UNANSWERED, Outcome.THROTTLED)
        waiting.maybe_told |= outcome is Outcome.UNANSWERED
        if waiting in self.waiting:
            later = self.waiting[self.waiting.index(waiting) + 1 :]
            given_up = outcome is Outcome.REFUSED or waiting.tries >= MAX_TRIES
            needless = any(_outdates(one.message, waiting) for one in later)
            if outcome is Outcome.DELIVERED or given_up or needless:
                self.waiting.remove(waiting)
                self.dropped += given_up
        may_have_come = outcome in (Outcome.DELIVERED, Outcome.UNANSWERED)
        if waiting.overtaken and waiting.message.is_end and may_have_come:
            self._repeat(self._latest[waiting.message.bed])

    def _repeat(self, message: Message) -> None:
        """Sends the latest message again, since a slow all-clear may have arrived after it."""
        unsent = (one for one in self.waiting if one not in self._requests)
        if not any(one.message.bed == message.bed and not one.message.notice for one in unsent):
            self.add(msgspec.structs.replace(message, body=f"Still so: {message.body}"))


def _outdates(new: Message, waiting: Waiting) -> bool:
    old = waiting.message
    if old.bed != new.bed or old.notice or new.notice:
        return False
    if new.level == "urgent":  # it overtakes what waits, and no all-clear may come after it
        return old.reminder or old.is_end
    return new.is_end and old.alarm == new.alarm and (old.reminder or waiting.maybe_told)
