"""Shares out the picture: among fixed zones, or among people who are found unaided."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import Footprint, likeness
from breathcam.monitor.subject import Finding, Rules, Subject, nearest
from breathcam.monitor.view import View
from breathcam.monitor.zones import MIN_SERIES, Box, cells_in

Infer = Callable[[View, Sequence[Array]], Sequence[ModelOutput | None]]

MAX_PEOPLE = 3
FOUND_S = 2
REACH = 0.2  # of the picture: how far someone may shift and keep their name
SAME_BREATHING = 0.5


class FixedZones:
    def __init__(self, zones: dict[str, Box], rules: Rules) -> None:
        self.names = list(zones)
        self._boxes, self._rules = list(zones.values()), rules
        self._masks = [np.empty(0, bool)]
        self.reset()

    def reset(self) -> None:
        self.subjects = [Subject(self._rules) for _ in self.names]

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        if len(places) != len(self._masks[0]):  # at the start, and when a sensor joins
            self._masks = [cells_in(box, places) for box in self._boxes]
        masks = [subject.narrow(mask, places) for subject, mask in zip(self.subjects, self._masks)]
        rows = zip(self.subjects, masks, infer(view, masks))
        return [subject.judge(view, mask, output) for subject, mask, output in rows]


@dataclass
class Seat:
    """A name, and where its owner was last found."""

    subject: Subject
    footprint: Footprint | None = None
    last_t: float = -math.inf


class People:
    """Each person found is watched in their own part of the picture, and a scout in the rest."""

    def __init__(self, count: int, rules: Rules) -> None:
        self.names = [f"person{number + 1}" for number in range(count)]
        self._rules = rules
        self._seats = [Seat(Subject(rules)) for _ in self.names]
        self.reset()

    @property
    def subjects(self) -> list[Subject]:
        return [seat.subject for seat in self._seats]

    def reset(self) -> None:
        for seat in self._seats:
            seat.subject = Subject(self._rules)
        self._scout = Subject(self._rules)
        self._echoes: list[tuple[Seat, Footprint]] = []

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        taken = [
            (seat, seat.footprint) for seat in self._seats if seat.subject.body and seat.footprint
        ]
        self._echoes = [(seat, echo) for seat, echo in self._echoes[-8:] if seat.subject.body]
        free = np.ones(len(places), bool)
        masks = []
        for number, (seat, footprint) in enumerate(taken):
            own = nearest(np.array([other.centre for _, other in taken]), places) == number
            own &= footprint.near(places, REACH)
            own[footprint.rows] = True
            masks.append(seat.subject.narrow(own, places))
        for _, footprint in taken + self._echoes:
            free &= ~footprint.near(places, whole=True)
        scouting = len(taken) < len(self._seats) and free.sum() >= MIN_SERIES
        if scouting:
            masks.append(self._scout.narrow(free, places))
        outputs = infer(view, masks)

        found = {}
        for (seat, _), mask, output in zip(taken, masks, outputs):
            found[id(seat)] = seat.subject.judge(view, mask, output)
            if seat.subject.body:
                seat.footprint, seat.last_t = seat.subject.body.footprint, view.t
        vacant = Finding("no_signal")
        if scouting:
            finding = self._scout.judge(view, masks[-1], outputs[-1])
            if finding.status == "warming_up" or (finding.status == "ok" and view.t < 20):
                vacant = Finding("warming_up")
            if self._scout.body and self._scout.body.seconds >= FOUND_S:
                self._seat_scout(view, self._scout.body.footprint)
        return [found.get(id(seat), vacant) for seat in self._seats]

    def _seat_scout(self, view: View, footprint: Footprint) -> None:
        scout, self._scout = self._scout, Subject(self._rules)
        for seat in self._seats:
            if (
                seat.subject.body
                and likeness(scout.waveform, seat.subject.waveform) > SAME_BREATHING
            ):
                self._echoes.append((seat, footprint))  # another part of them, or their blanket
                return

        def claim(seat: Seat) -> tuple[float, float]:
            """Whoever lay here before, else a name never used, else the one longest free."""
            away = np.linalg.norm(footprint.centre - seat.footprint.centre) if seat.footprint else 1
            return min(float(away), REACH), seat.last_t

        seat = min((seat for seat in self._seats if not seat.subject.body), key=claim)
        seat.subject, seat.footprint, seat.last_t = scout, footprint, view.t
