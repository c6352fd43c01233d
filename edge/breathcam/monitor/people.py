"""Shares out the picture: among fixed zones, or among people who are found unaided."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.checks.context import Rules
from breathcam.monitor.distractors import nearest
from breathcam.monitor.finding import NOT_FOUND, SEARCH_S, STARTING, Finding
from breathcam.monitor.region import Roi, explained
from breathcam.monitor.subject import Question, SubjectTracker
from breathcam.monitor.view import View
from breathcam.monitor.zones import MIN_SERIES, Box, cells_in

Infer = Callable[[View, Sequence[Question]], Sequence[ModelOutput | None]]

MAX_PEOPLE = 3
# These are fitted on simulated scenes of three.
FOUND_S = 2  # of a rate, before it is given a name
REACH = 0.2  # of the picture: how far someone may shift and keep their name
SAME_BREATHING = 0.5  # share of one waveform that another explains, if they are one person's
PARTS = 8  # places that are remembered as more of someone already found


class FixedZones:
    def __init__(self, zones: dict[str, Box], rules: Rules) -> None:
        self.names = list(zones)
        self._boxes = list(zones.values())
        self._places: Array = np.empty(0)
        self.subjects = [SubjectTracker(rules) for _ in self.names]

    def blank(self) -> None:
        for subject in self.subjects:
            subject.blank()

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        if not (places is self._places or np.array_equal(places, self._places)):
            self._places = places  # new at the start, and when a sensor joins or looks wider
            self._masks = [cells_in(box, places, view.watched) for box in self._boxes]
        questions = [one.question(view, mask) for one, mask in zip(self.subjects, self._masks)]
        rows = zip(self.subjects, questions, infer(view, questions))
        return [subject.judge(view, question.within, output) for subject, question, output in rows]


@dataclass
class Person:
    """A name, and where its owner was last found."""

    subject: SubjectTracker
    roi: Roi | None = None
    last_t: float = -math.inf


class People:
    """Each person found is watched in their own part of the picture, and the rest is searched."""

    def __init__(self, count: int, rules: Rules) -> None:
        self.names = [f"person{number + 1}" for number in range(count)]
        self._rules = rules
        self._people = [Person(SubjectTracker(rules)) for _ in self.names]
        self._searcher = SubjectTracker(rules)
        self._parts: list[tuple[Person, Roi]] = []

    @property
    def subjects(self) -> list[SubjectTracker]:
        return [person.subject for person in self._people]

    def blank(self) -> None:
        for subject in (*self.subjects, self._searcher):
            subject.blank()

    def judge(self, view: View, infer: Infer) -> list[Finding]:
        places = view.cells.places
        taken = [
            (person, person.roi)
            for person in self._people
            if person.subject.region and person.roi and person.roi.fits(view)
        ]
        self._parts = [
            (person, part) for person, part in self._parts[-PARTS:] if person.subject.region
        ]
        watched = np.ones(len(places), bool) if view.watched is None else view.watched
        free, questions = watched.copy(), []
        for number, (person, roi) in enumerate(taken):
            own = nearest(np.array([other.centre for _, other in taken]), places) == number
            own &= roi.near(places, REACH) & watched
            own[roi.rows] = True
            questions.append(person.subject.question(view, own))
        for _, roi in taken + self._parts:
            free &= ~roi.near(places, whole=True)
        searching = len(taken) < len(self._people) and free.sum() >= MIN_SERIES
        if searching:
            questions.append(self._searcher.question(view, free))
        outputs = infer(view, questions)

        found = {}
        for (person, _), question, output in zip(taken, questions, outputs):
            found[id(person)] = person.subject.judge(view, question.within, output)
            if person.subject.region:
                person.roi, person.last_t = person.subject.region.roi, view.t
        vacant = NOT_FOUND
        if searching:
            finding = self._searcher.judge(view, questions[-1].within, outputs[-1])
            if finding.status == "no_signal":
                vacant = Finding(finding.status, finding.reason)
            elif finding.status == "warming_up" or (finding.status == "ok" and view.t < SEARCH_S):
                vacant = STARTING
            if self._searcher.region and self._searcher.region.seconds >= FOUND_S:
                self._name_found(view, self._searcher.region.roi)
        return [found.get(id(person), vacant) for person in self._people]

    def _name_found(self, view: View, roi: Roi) -> None:
        searcher, self._searcher = self._searcher, SubjectTracker(self._rules)
        for person in self._people:
            if (
                person.subject.region
                and explained(searcher.waveform, person.subject.waveform) > SAME_BREATHING
            ):
                self._parts.append((person, roi))  # another part of them, or their blanket
                return

        def claim(person: Person) -> tuple[float, float]:
            """Whoever lay here before, else a name never used, else the one longest free."""
            away = np.linalg.norm(roi.centre - person.roi.centre) if person.roi else 1
            return min(float(away), REACH), person.last_t

        person = min((person for person in self._people if not person.subject.region), key=claim)
        person.subject, person.roi, person.last_t = searcher, roi, view.t
