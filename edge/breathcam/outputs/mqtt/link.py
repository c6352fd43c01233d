"""Keeps a session open, in a thread, since connecting can block for many seconds."""

import threading

from breathcam.errors import InputError
from breathcam.outputs.mqtt.broker import Broker
from breathcam.outputs.mqtt.session import Session
from breathcam.text.faults import Faults

RETRY_S = (0.5, 10.0)
BRIEF_S = 3 * RETRY_S[1]  # a shorter session suggests another client with the same id
PUSHES = 3  # so many short sessions in a row are reported as a clash of ids


class Link:
    def __init__(self, broker: Broker, client_id: str, will: str, device: str) -> None:
        self.session: Session | None = None
        self.failure: str | None = None  # of the last attempt
        self.tried = threading.Event()
        self._stop = threading.Event()
        self._faults, self._twin = Faults(broker.name), Faults(broker.name)
        own = f"client_id {client_id}" if broker.client_id else f"device id {device}"
        self._pushed = (
            f"the broker drops us soon after each connection: another unit has the same {own}, "
            "so give each its own; or else the broker forbids what we publish"
        )
        arguments = broker, client_id, will
        threading.Thread(target=self._run, args=arguments, name="mqtt link", daemon=True).start()

    def problems(self) -> list[str]:
        return self._faults.problems() + self._twin.problems()

    def close(self) -> None:
        self._stop.set()
        if session := self.session:
            session.close()

    def _run(self, broker: Broker, client_id: str, will: str) -> None:
        delay_s, pushes = RETRY_S[0], 0
        while not self._stop.is_set():
            session = Session(broker, client_id, will)
            try:
                session.connect()
            except InputError as error:
                self.failure = str(error)
                self._faults.report(f"{error}; keeping readings until it works")
                delay_s, pushes = min(1.5 * delay_s, RETRY_S[1]), 0
            else:
                self._faults.clear()
                if pushes >= PUSHES:
                    self._twin.report(self._pushed)
                self.session, self.failure, delay_s = session, None, RETRY_S[0]
                self.tried.set()
                pushes += 1
                if not (self._stop.is_set() or session.ended.wait(BRIEF_S)):
                    pushes = 0
                    self._twin.clear()
                    session.ended.wait()
                self.session = None
                session.close()
            self.tried.set()
            self._stop.wait(delay_s)
