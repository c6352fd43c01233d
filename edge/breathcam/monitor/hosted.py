"""What the runtime asks of a monitor, beyond its public API."""

import time
from collections.abc import Callable
from typing import Any

from breathcam.frame import Array, Frame
from breathcam.monitor.monitor import Monitor
from breathcam.reading import Reading
from breathcam.sensors.timeline import FAULT_S


class HostedMonitor(Monitor):
    def __init__(self, clock: Callable[[], float] = time.time, **options: Any) -> None:
        """`clock` stamps each reading's `time`."""
        super().__init__(**options)
        self._clock = clock
        self.device, self.zones = self._device, tuple(self._crowd.names)
        self.needs_colour = self._front.colour

    def advance(self, event: Frame | float) -> list[Reading]:
        return self.push(event) if isinstance(event, Frame) else self.tick(event)

    def breathing_places(self) -> dict[str, Array]:
        """Where in the picture each zone's breathing is found now, as (x, y) fractions."""
        view, bodies = self._view, [subject.body for subject in self._crowd.subjects]
        return {
            zone: view.cells.places[body.footprint.extent, :2]
            for zone, body in zip(self.zones, bodies)
            if view and body and view.t - body.seen_t < FAULT_S
        }

    def describe(self) -> dict[str, str]:
        """The model and the back end in use."""
        return {
            "model": self._model.path.name,
            "model_sha256": self._model.sha256,
            "backend": self._backend.name,
            "backend_note": self._backend.note,
        }
