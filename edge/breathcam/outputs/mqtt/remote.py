"""Commands and changes of settings that come over MQTT. A retained message is never obeyed, since
it may have been sent long ago."""

from collections import deque
from concurrent.futures import Future

import msgspec
from paho.mqtt.client import MQTTMessage

from breathcam.outputs.unit import Change, Command, Unit
from breathcam.text.faults import Faults

MAX_BYTES = 2**14
MAX_ANSWERS = 100
ANSWERED = ("zones", "ignore", "age", "timezone", "rate_high", "rate_low")


class Remote:
    """The `take` methods run in the connection's own thread."""

    def __init__(self, unit: Unit, broker: str) -> None:
        self._unit, self._refused = unit, Faults(f"{broker} command")
        self.answers: deque[bytes] = deque(maxlen=MAX_ANSWERS)  # for the output to publish

    def take_command(self, message: MQTTMessage) -> None:
        name = message.payload[:100].decode(errors="replace").strip().strip('"').lower()
        if name and not message.retain:
            answer = self._unit.requests.put(Command(message.topic.split("/")[-2], name))
            answer.add_done_callback(self._refused.report_failure)

    def take_settings(self, message: MQTTMessage) -> None:
        if message.retain or not message.payload:
            return
        if len(message.payload) > MAX_BYTES:
            self._answer(f"send at most {MAX_BYTES} bytes")
        else:
            self._unit.requests.put(
                Change(bytes(message.payload), outputs=False)
            ).add_done_callback(self._done)

    def _done(self, change: "Future[None]") -> None:
        self._answer(str(error) if (error := change.exception()) else None)

    def _answer(self, error: str | None) -> None:
        snapshot = self._unit.snapshot
        answer = {
            "ok": not error,
            "error": error,
            "settings": {key: snapshot.settings.get(key) for key in ANSWERED},
            "config_sha256": snapshot.health.get("config_sha256"),
        }
        self.answers.append(msgspec.json.encode(answer))
