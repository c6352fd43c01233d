"""A model and a tracker that answer from a script, so that no test of a rule needs weights."""

import numpy as np

from breathcam import Monitor
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.inference.model import ModelOutput
from breathcam.monitor.tracker import PAUSES_S, Belief, Thresholds
from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import CURVE_HZ, Curve
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement

REMEMBERED_S = 24  # for which a model is still sure of someone who has stopped breathing


def rhythm(rate, seconds, until=np.inf, phase=0):
    """A machine's or a lamp's curve, for a model that takes it for breathing."""
    t = np.arange(seconds * CURVE_HZ + 1) / CURVE_HZ
    count = rate * np.minimum(t, until) / 60
    return Curve(t, 0.5 + 0.5 * np.sin(2 * np.pi * count + phase), count, t < until)


def nothing(t, within=None):
    flat, states = np.zeros(RECENT, np.float32), np.full((2, RECENT), 0.05, np.float32)
    return ModelOutput(flat, states, 20.0, 0.3, 2.0, 0.02, np.eye(len(PATTERNS))[0])


def seeing(curve, there=None, pattern="eupnea"):
    """A model that sees this curve just as it is, while it is `there`."""

    def answer(t, within=None):
        steps_t = t - (np.arange(RECENT, 0, -1) - 0.5) / STEP_HZ
        at = np.clip(np.rint(steps_t * CURVE_HZ).astype(int), 0, len(curve.t) - 1)
        seen = (steps_t > 0) & (True if there is None else there[at])
        breathing = seen & curve.active[at]
        if breathing.sum() < 2 * STEP_HZ or not seen[-1]:
            return nothing(t)
        volume = curve.volume[at]
        wave = (volume - volume[breathing].mean()) / (volume[breathing].std() + 1e-6) * breathing
        states = np.where([breathing, seen & ~breathing], 0.97, 0.03).astype(np.float32)
        rate = max(4, np.gradient(curve.count)[at][breathing].mean() * CURVE_HZ * 60)
        presence = 0.99 if breathing[-REMEMBERED_S * STEP_HZ :].any() else 0.1
        probabilities = np.eye(len(PATTERNS))[PATTERNS.index(pattern)]
        return ModelOutput(
            wave.astype(np.float32), states, rate, 0.99, 0.2, presence, probabilities
        )

    return answer


def first_in(people, placements):
    """A model that sees the first of these people whose chest it is asked about, and who has
    breathed of late."""

    def answer(t, places):
        found = [
            seeing(person.curve, person.there)(t)
            for person, placement in zip(people, placements)
            if np.any(np.abs(places - (placement.x, placement.y)).max(1) < 0.045)
            and person.there[person.index(t)]
        ]
        return max(found, key=lambda one: one.presence, default=nothing(t))

    return answer


class Script:
    """A back end and a tracker, which both answer from the truth about some people."""

    name, note = "script", ""
    thresholds, state_size = Thresholds(margin=1), 1

    def __init__(self, people, placements, answer=None):
        self._people, self._placements = people, placements
        self._answer = answer or first_in(people, placements)
        self.now = None  # the script's time, if it is not the run's
        self.doubts = lambda t, person, belief: belief
        self.rows = []  # how many each forward pass had

    def attach(self, core):
        self._core = core
        return core

    def run(self, inputs):
        view = self._core.view
        self.rows.append(len(inputs["series"]))
        places, asked = view.cells.places[:, :2], []
        for track in self._core.measured:  # a model stays with whoever it is told to follow
            near = abs(places[:, 0] - track.place[0]) < 0.16 if track.memory else True
            asked.append(places[track.within & near])
        return [np.array(part) for part in zip(*(self._answer(self._t, one) for one in asked))]

    def step(self, numbers, states):
        return [self._believe(track) for track in self._core.measured], states

    def close(self):
        pass

    @property
    def _t(self):
        return self.now or self._core._seconds

    def _believe(self, track):
        found = track.rhythm and track.rhythm.output.presence > 0.5
        # A movement in the window can put the rhythm's place anywhere.
        moves = any(one.moving[one.index(self._t)] for one in self._people)
        if len(self._placements) > 1 and found and not track.memory:
            x, y = track.rhythm.roi.centre
            found = any(
                abs(placement.x - x) < 0.1 and abs(placement.y - y) < 0.3
                for placement in self._placements
            )
        if not (self._core.view and self._people and (track.memory or (found and not moves))):
            return Belief(there=bool(track.memory), unseen=not self._core.view, moves=moves)
        place = track.place if track.memory else track.rhythm.roi.centre
        away = [np.hypot(*place - (placement.x, placement.y)) for placement in self._placements]
        person = self._people[np.argmin(away)]
        at, curve = person.index(self._t), person.curve
        still_s = (curve.t - np.maximum.accumulate(curve.t * curve.active))[at]
        there, moves = person.there[at], person.moving[at]
        belief = Belief(
            there=there,
            gone=not there,
            theirs=bool(found) and there,
            breathes=there and still_s < 1,
            moves=moves,
            paused=tuple(there and still_s >= length for length in PAUSES_S),
            right=bool(found) and there and not moves and still_s < 9,
            scores=(0, 0, 1, 0),
            reason="starting",
        )
        return self.doubts(self._t, person, belief)


def scripted_monitor(script, **options):
    monitor = Monitor(backend=script, tracker=script, **options)
    script.attach(monitor._core)
    return monitor


def play(frames, script, **options):
    with scripted_monitor(script, **options) as monitor:
        return [reading for frame in frames for reading in monitor.push(frame)]


def scripted(frames, curve, answer=None, **options):
    """Of one person who lies still and breathes by this curve, or of nobody. The model sees just
    that, unless another `answer` is given for a time and some places."""
    people = [act(np.random.default_rng(0), curve)] if curve else []
    answer = answer or (seeing(curve) if curve else nothing)
    return play(frames, Script(people, [Placement(0.5, 0.5, 0.1)], answer), **options)
