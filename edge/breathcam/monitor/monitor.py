"""Frames in, readings out."""

import math
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import TypeVar

from breathcam.errors import InputError
from breathcam.features.front_ends import Aids, as_batch, load_front_end
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array, Frame
from breathcam.inference.backend import Backend
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Model, ModelOutput, load_model
from breathcam.monitor.crowd import MAX_PEOPLE, FixedZones, People
from breathcam.monitor.eyes import Eyes
from breathcam.monitor.patterns import AGES
from breathcam.monitor.subject import Finding, Rules
from breathcam.monitor.view import View
from breathcam.monitor.zones import WHOLE, check_zones
from breathcam.reading import Reading
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.timeline import FAULT_S
from breathcam.text.names import check_name, default_device_id

MIN_SEEN_S = 8
APNEA_AFTER_S = (5, 600)

_Self = TypeVar("_Self", bound="Monitor")  # typing.Self needs Python 3.11


class Monitor:
    """Turns frames into one reading for each zone at each whole second of their time.

    The arguments are those of `breathcam run`. With `live`, a picture that stops changing is a
    sensor fault; in a file it is only a still scene.
    """

    def __init__(
        self,
        *,
        model: str | Path | Model | None = None,
        backend: str | Backend = "auto",
        zones: Mapping[str, Sequence[float] | str] | None = None,
        people: int | None = None,
        age: str = "adult",
        apnea_after: float = 15,
        device_id: str | None = None,
        state_dir: str | Path | None = None,
        calibration: Iterable[str | Path] = (),
        face_model: str | Path | None = None,
        depth_model: str | Path | None = None,
        live: bool = False,
    ) -> None:
        check_options(bool(zones), people, age, apnea_after)
        boxes = check_zones(zones or WHOLE)
        self._device = default_device_id() if device_id is None else device_id
        check_name(self._device, "the device id")
        self._model = load_model(model)
        card = self._model.card
        self._front = load_front_end(card.front_end, Aids.of(face_model, depth_model))
        if "ecg" in self._front.sensors and (zones or people):
            raise InputError("an ECG has no picture to divide; leave out zones and people")
        self._eyes = Eyes(self._front, live, Calibration.load(calibration))
        if isinstance(backend, str):
            backend = open_backend(self._model, backend, Path(state_dir) if state_dir else None)
        self._backend = backend
        rules = Rules(
            age, apnea_after if self._front.sees_pauses else math.inf, card.interval_scale
        )
        self._crowd = People(people, rules) if people else FixedZones(boxes, rules)
        self._clock: Callable[[], float] = time.time
        self._run = secrets.token_hex(4)
        self._seconds = 0
        self._view: View | None = None

    def push(self, frame: Frame) -> list[Reading]:
        """Take a frame, and return the readings of any whole seconds before it."""
        t = self._eyes.place(frame)
        if t is None:
            return []
        readings = self._catch_up()
        self._eyes.add(frame, t)
        return readings

    def tick(self, t: float) -> list[Reading]:
        """Say that the frames' clock has reached t, so that a silent sensor is reported."""
        self._eyes.tick(t)
        return self._catch_up()

    def close(self) -> None:
        self._backend.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _catch_up(self) -> list[Reading]:
        readings = []
        while self._seconds + 1 <= self._eyes.now + 1e-6:
            self._seconds += 1
            t = self._seconds
            findings = self._judge(t, self._eyes.view(t))
            now = datetime.fromtimestamp(self._clock(), timezone.utc)
            stamp = now.isoformat(timespec="milliseconds").replace("+00:00", "Z")
            readings += [
                Reading(
                    device=self._device, run=self._run, seq=t - 1, time=stamp, t=float(t),
                    zone=zone, **finding._asdict(),
                )
                for zone, finding in zip(self._crowd.names, findings)
            ]  # fmt: skip
        return readings

    def _judge(self, t: int, view: View | None) -> list[Finding]:
        self._view = view
        if view is None:
            self._crowd.reset()
            finding = Finding("sensor_fault" if t >= FAULT_S else "warming_up")
            return [finding] * len(self._crowd.names)
        findings = self._crowd.judge(view, self._infer)
        self._front.in_doubt = any(
            subject.body and finding.status != "ok"
            for subject, finding in zip(self._crowd.subjects, findings)
        )
        return findings

    def _infer(self, view: View, masks: Sequence[Array]) -> Sequence[ModelOutput | None]:
        """One forward pass, with the zones as its batch."""
        if view.cells.seen.sum() < MIN_SEEN_S * STEP_HZ:
            return [None] * len(masks)
        if not masks:
            return []
        inputs = as_batch([self._front.inputs(view.t, view.cells, mask) for mask in masks])
        return [ModelOutput(*row) for row in zip(*self._backend.run(inputs))]


def check_options(zones: bool, people: int | None, age: str, apnea_after: float) -> None:
    if people is not None and people not in range(1, MAX_PEOPLE + 1):
        raise InputError(f"people must be from 1 to {MAX_PEOPLE}, not {people}")
    if zones and people:
        raise InputError("give either zones or people: with people, breathcam finds the zones")
    if age not in AGES:
        raise InputError(f"age must be one of {', '.join(AGES)}, not {age!r}")
    low, high = APNEA_AFTER_S
    if not low <= apnea_after <= high:
        raise InputError(f"apnea_after must be from {low} to {high} seconds, not {apnea_after}")
