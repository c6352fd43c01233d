"""Whether readings get through. A broker acknowledges even those that its rules discard."""

import math
import time

from breathcam.outputs.mqtt.session import Session

ECHO_S = 4.0
DISCARDED = (
    "the broker lets us in, but no reading comes back from it; let this user write and read {}/#"
)


class Echo:
    """It listens to our own readings until the first comes back."""

    def __init__(self, base: str) -> None:
        self._base, self._topic = base, f"{base}/+/reading"
        self._session: Session | None = None
        self._sent_at, self._heard, self._forbidden = math.inf, False, False

    def before_reading(self, session: Session) -> None:
        if session is self._session:
            return
        # Some brokers, such as AWS IoT, hang up on a subscription that they do not allow.
        refused = self._session and not (self._heard or self._session.is_subscribed)
        self._forbidden |= bool(refused)
        self._session, self._sent_at, self._heard = session, time.monotonic(), False
        if not self._forbidden:
            session.once(self._topic, self._note)

    def connection(self, session: Session) -> str:
        if session is not self._session:
            return "connecting"
        if self._heard:
            return "connected"
        if self._forbidden:
            return "it is not known whether readings get through; run breathcam doctor"
        waited = time.monotonic() - self._sent_at > ECHO_S
        return DISCARDED.format(self._base) if waited else "connecting"

    def _note(self) -> None:
        self._heard = True
