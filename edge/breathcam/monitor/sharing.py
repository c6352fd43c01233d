"""Shares out the picture: among fixed zones, or among people who are found unaided."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import Footprint, likeness
from breathcam.monitor.checks import starting
from breathcam.monitor.finding import NOT_FOUND, STARTING, Finding
from breathcam.monitor.follower import Follower, Question
from breathcam.monitor.others import nearest
from breathcam.monitor.second import Rules
from breathcam.monitor.view import View
from breathcam.monitor.zones import MIN_SERIES, Box, cells_in

Infer = Callable[[View, Sequence[Question]], Sequence[ModelOutput | None]]

MAX_PEOPLE = 3
# These are tuned on simulated scenes of three.
FOUND_S = 2  # of a rate, before it is given a name
REACH = 0.2  # of the picture: how far someone may shift and keep their name
SAME_BREATHING = 0.5  # share of one waveform that another explains, if they are one person's
PARTS = 8  # places that are remembered as more of someone already found


class FixedZones:
    def __init__(self, zones: dict[str, Box], rules: Rules) -> None:
        self.names = list(zones)
        self._boxes, self._rules = list(zones.values()), rules
        self._places: Array = np.empty(0)
        self.reset()

    def reset(self) -> None:
        self.followers = [Follower(self._rules) for _ in self.names]

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        if not (places is self._places or np.array_equal(places, self._places)):
            self._places = places  # new at the start, and when a sensor joins or looks wider
            self._masks = [cells_in(box, places, view.watched) for box in self._boxes]
        questions = [one.question(view, mask) for one, mask in zip(self.followers, self._masks)]
        rows = zip(self.followers, questions, infer(view, questions))
        return [
            follower.judge(view, question.within, output) for follower, question, output in rows
        ]


@dataclass
class Person:
    """A name, and where its owner was last found."""

    follower: Follower
    footprint: Footprint | None = None
    last_t: float = -math.inf


class People:
    """Each person found is watched in their own part of the picture, and the rest is searched."""

    def __init__(self, count: int, rules: Rules) -> None:
        self.names = [f"person{number + 1}" for number in range(count)]
        self._rules = rules
        self._people = [Person(Follower(rules)) for _ in self.names]
        self.reset()

    @property
    def followers(self) -> list[Follower]:
        return [person.follower for person in self._people]

    def reset(self) -> None:
        for person in self._people:
            person.follower = Follower(self._rules)
        self._searcher = Follower(self._rules)
        self._parts: list[tuple[Person, Footprint]] = []

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        taken = [
            (person, person.footprint)
            for person in self._people
            if person.follower.body and person.footprint
        ]
        self._parts = [
            (person, part) for person, part in self._parts[-PARTS:] if person.follower.body
        ]
        watched = np.ones(len(places), bool) if view.watched is None else view.watched
        free, questions = watched.copy(), []
        for number, (person, footprint) in enumerate(taken):
            own = nearest(np.array([other.centre for _, other in taken]), places) == number
            own &= footprint.near(places, REACH) & watched
            own[footprint.rows] = True
            questions.append(person.follower.question(view, own))
        for _, footprint in taken + self._parts:
            free &= ~footprint.near(places, whole=True)
        searching = len(taken) < len(self._people) and free.sum() >= MIN_SERIES
        if searching:
            questions.append(self._searcher.question(view, free))
        outputs = infer(view, questions)

        found = {}
        for (person, _), question, output in zip(taken, questions, outputs):
            found[id(person)] = person.follower.judge(view, question.within, output)
            if person.follower.body:
                person.footprint, person.last_t = person.follower.body.footprint, view.t
        vacant = NOT_FOUND
        if searching:
            finding = self._searcher.judge(view, questions[-1].within, outputs[-1])
            if finding.status == "no_signal":
                vacant = Finding(finding.status, finding.reason)
            elif finding.status == "warming_up" or (
                finding.status == "ok" and view.t < starting.SEARCH_S
            ):
                vacant = STARTING
            if self._searcher.body and self._searcher.body.seconds >= FOUND_S:
                self._name_found(view, self._searcher.body.footprint)
        return [found.get(id(person), vacant) for person in self._people]

    def _name_found(self, view: View, footprint: Footprint) -> None:
        searcher, self._searcher = self._searcher, Follower(self._rules)
        for person in self._people:
            if (
                person.follower.body
                and likeness(searcher.waveform, person.follower.waveform) > SAME_BREATHING
            ):
                self._parts.append((person, footprint))  # another part of them, or their blanket
                return

        def claim(person: Person) -> tuple[float, float]:
            """Whoever lay here before, else a name never used, else the one longest free."""
            away = (
                np.linalg.norm(footprint.centre - person.footprint.centre)
                if person.footprint
                else 1
            )
            return min(float(away), REACH), person.last_t

        person = min((person for person in self._people if not person.follower.body), key=claim)
        person.follower, person.footprint, person.last_t = searcher, footprint, view.t
