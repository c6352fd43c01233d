"""One breather, or the search for one: its memory, its tracker's state, and its timers."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from breathcam.features import areas
from breathcam.features.cells.shortlist import Choice, choose, shortlist
from breathcam.features.pace import FASTEST
from breathcam.features.series import RECENT, STEP_HZ, Cells
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor import measurements
from breathcam.monitor.activity import Activity
from breathcam.monitor.finding import Finding, Rules
from breathcam.monitor.memory import Memory, StoredMemory
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.rate import blend
from breathcam.monitor.rhythm import Rhythm
from breathcam.monitor.tracker import PAUSES_S, Belief
from breathcam.reading import LONG_PAUSE_S

LIKELY, SURE = 0.5, 0.8
BACK_S, UNCONFIRMED_S = 2, 6  # of breaths that end a pause, with the model's agreement and without
PULSE_RATE, PULSE_SWING = 50, 0.2  # a minute, and pixels. A real wrist swung by 0.12
SAME_RHYTHM = 0.2  # of the rate
SEARCH_S = 20  # by then made clips from 6 a minute up have a rate
SETTLED_S = RECENT // STEP_HZ  # by then a whole window has shown the same breathing
# Ranking the series costs more than the forward pass, and a minute's best hardly change in a
# second. These are the seconds for which a choice is kept: with no rate, with one, and settled.
CHOICE_S = 2, 4, 16


class StoredTrack(msgspec.Struct):
    id: str
    parts: list[str]  # the ids of all tracks of the same breather
    zone: str
    place: tuple[float, float]
    memory: StoredMemory | None
    state: list[float]  # of the tracker
    still_s: int
    stopped: bool
    measured_s: int
    since_rate: int


class Track:
    def __init__(self, rules: Rules) -> None:
        self.id, self.name, self._rules = os.urandom(4).hex(), "", rules
        self.memory: Memory | None = None  # None for the search, and until a stored track resumes
        self.stored: StoredMemory | None = None  # waits for the first picture
        self.parts: list[str] = []  # as they were stored
        self.place: Array | None = None  # None for the search
        self.state = np.zeros(rules.tracker.state_size, np.float32)
        self.belief, self.numbers = Belief(), measurements.Numbers()
        self.rhythm: Rhythm | None = None
        self.within: Array = np.empty(0, bool)  # the series that the model is shown
        self.other_parts: Array = areas.NOWHERE  # of the same body, which the search skips
        self.machine: Array | None = None  # the signal of one that is masked in its zone
        self.measuring = self.stopped = False
        self.still_s = 0  # of a pause under way
        self.measured_s = self.since_rate = 0
        self.since_move, self.present_s, self.absent_s = RECENT, 0, 0
        self.fault: str | None = None  # that rules out a rate, whatever the tracker believes
        self._t = self._chosen_t = self._steady_s = self._breathing_s = 0
        self._choice: Choice | None = None
        self._countable = np.ones(RECENT, bool)
        self._patterns = PatternWatch(rules.age)
        self._peak_t: float | None = None

    def cells(self, view: View) -> Cells:
        followed = self.memory.followed() if self.memory else None
        fits = followed is not None and len(followed) == len(view.squares)
        return replace(view.cells, followed=followed) if fits else view.cells

    def needs_choice(self, view: View) -> bool:
        keep_s = CHOICE_S[(self._steady_s > 0) + (self._steady_s > SETTLED_S)]
        return len(self.within) != len(view.squares) or not 0 <= view.t - self._chosen_t < keep_s

    def assign(self, within: Array) -> None:
        """The series among which the model is to look from now on."""
        self.within, self._choice = within, None

    def inputs(self, view: View) -> dict[str, Array]:
        cells = self.cells(view)
        if self._choice is None:
            rows, usual = choose(cells.subset(self.within))
            self._choice, self._chosen_t = Choice(np.flatnonzero(self.within)[rows], usual), view.t
        return shortlist(cells, self._choice)._asdict()

    def measure(
        self,
        t: int,
        scene: tuple[View, Activity] | None,
        output: ModelOutput | None,
        others: Sequence[Memory],
    ) -> measurements.Numbers:
        """`scene` is None if no sensor works, and `output` while too little has been seen."""
        before, self.rhythm, memory = self.rhythm, None, self.memory
        waited_s, self._t = t - self._t if self._t else 1, t
        self._countable = np.append(self._countable[STEP_HZ:], [bool(scene)] * STEP_HZ)
        self.numbers = {
            "waited_s": min(waited_s, 8),
            "infant": self._rules.age == "infant",
            "ventilated": self._rules.ventilated,
            "known": bool(memory),
        }
        if not scene:
            return self.numbers
        view, activity = scene
        self.numbers |= measurements.of_scene(view, activity, self.within)
        if memory:
            gain = 0.0
            if found := memory.look(view):
                picture, change = view.pictures[found[0]], activity.changes[found[0]]
                self.numbers |= measurements.of_look(picture, change, memory, found[1])
                gain = measurements.gain_of(memory, picture)
            self.numbers |= measurements.of_memory(view, activity, memory, gain)
        if output:
            settled = np.arange(RECENT, 0, -1) <= self.since_move * STEP_HZ
            countable = self._countable & (view.cells.seen[-RECENT:] > 0)
            self.rhythm = rhythm = Rhythm(
                view, self.within, output, before, settled, countable, self.machine
            )
            self.numbers |= measurements.of_rhythm(
                view, activity, rhythm, before, self._rules.ventilated
            )
            self.numbers |= measurements.of_match(view, rhythm, memory) if memory else {}
            self.numbers |= measurements.of_others(view, rhythm, others)
        return self.numbers

    def believe(self, view: View | None, belief: Belief) -> None:
        self.belief, rhythm, limits = belief, self.rhythm, self._rules.tracker.thresholds
        self.since_move = 0 if belief.moves > LIKELY else self.since_move + 1
        self.present_s = self.present_s + 1 if belief.there > limits.found else 0
        self.absent_s = self.absent_s + 1 if view and belief.there < 1 - SURE else 0
        self._breathing_s = self._breathing_s + 1 if belief.breathes > SURE else 0
        self.fault = (self._stream_fault(view) or self._as_pulse()) if view else None
        if self.memory:
            self._count_pause(hidden=not view or view.pace.hides(self.memory.rate))
        sure = belief.right > (limits.rate_off if self.measuring else limits.rate_on)
        paused = self.stopped or self.still_s >= LONG_PAUSE_S
        self.measuring = bool(rhythm and sure and not (self.fault or self.is_machine or paused))
        self._steady_s = self._steady_s + 1 if self.measuring else 0
        self.since_rate = 0 if self.measuring else self.since_rate + 1
        self.measured_s += self.measuring
        if not (view and rhythm and self.memory):
            return
        if min(belief.theirs, belief.breathes) > SURE and belief.moves < LIKELY:
            self.learn(view)
        theirs = belief.theirs > LIKELY
        if theirs and belief.breathes > LIKELY and len(rhythm.breaths.peaks_s) and not self.stopped:
            self._peak_t = view.t + float(rhythm.breaths.peaks_s[-1])
        rate = blend(rhythm.rates, belief.scores).value if self.measuring else None
        self._patterns.update(view.t, rhythm.output if theirs else None, rate, self.still_s)

    def learn(self, view: View) -> None:
        """The first call makes the search a breather."""
        assert self.rhythm
        rhythm, number = self.rhythm, view.picture_of(self.rhythm.roi.best)
        if number is None:
            return
        picture, noise = view.pictures[number], measurements.noise_of(view, rhythm)
        if not self.memory:
            self.memory = Memory(view, rhythm.roi, rhythm.rate, picture)
            self.memory.noise, self.since_rate = noise, 0
        self.memory.learn(view, rhythm, picture)
        self.memory.noise += (noise - self.memory.noise) / 10
        self.place = self.memory.roi.centre

    def report(self, output: ModelOutput) -> None:
        """Another model's rate and waveform, in place of the default's. It has none if that model
        is unsure, or has found some other rhythm."""
        assert self.rhythm
        agrees = abs(output.rate / self.rhythm.rate - 1) < SAME_RHYTHM
        self.measuring = bool(agrees and output.confidence > LIKELY)
        self.rhythm.replace_with(output)

    @property
    def is_machine(self) -> bool:
        """Someone who has long been followed may be steady by chance."""
        new = self.measured_s < 2 * SETTLED_S and not self._rules.ventilated
        return new and bool(self.rhythm and self.rhythm.is_mechanical)

    @property
    def margin(self) -> float | None:
        noise = self.memory.noise if self.memory else None
        return noise and round(self._rules.tracker.thresholds.margin / max(noise, 1e-3), 1)

    def _stream_fault(self, view: View) -> str | None:
        rhythm = self.rhythm
        if rhythm and (self.belief.theirs > LIKELY or rhythm.output.presence > LIKELY):
            return view.pace.fault(view.t, rhythm.rate, rhythm.breathing)
        unfound = not self.memory and view.seen_s >= SEARCH_S  # they may be too quick for it
        return view.pace.fault(view.t, FASTEST * unfound)

    def _as_pulse(self) -> str | None:
        """A rule and not learnt, so that `age` can turn it off: an infant's breaths look alike."""
        numbers = self.numbers
        if self.memory or not self.rhythm or self._rules.age == "infant":
            return None
        filmed = not (numbers.get("thermal") or numbers.get("depth"))
        slight = filmed and numbers["swing"] < math.log(PULSE_SWING)
        plain = self.rhythm.output.presence > LIKELY
        return "heartbeat" if slight and plain and self.rhythm.rate > PULSE_RATE else None

    def _count_pause(self, hidden: bool) -> None:
        """What cannot be seen neither begins a pause nor ends one, and is not counted."""
        belief, after_s = self.belief, self._rules.apnea_after
        passed = [
            s for s, p in zip(PAUSES_S, belief.paused) if p > self._rules.tracker.thresholds.pause
        ]
        if hidden or belief.moves > LIKELY or belief.unseen > LIKELY:
            self._countable[-STEP_HZ:] = False
        elif passed:
            self.still_s = max(self.still_s + 1, *passed)
            # Beyond the tracker's longest length of pause, the timer counts on.
            needed_s = max(s for s in PAUSES_S if s <= after_s)
            self.stopped |= self.still_s >= after_s and needed_s in passed
        elif self._breathes_again() if self.stopped else belief.breathes > LIKELY:
            self.still_s, self.stopped = 0, False
        elif self.still_s:
            self.still_s += 1
        if LONG_PAUSE_S in passed and self.still_s > LONG_PAUSE_S:
            self._countable[:] = False  # its tail must not count as a short gap

    def _breathes_again(self) -> bool:
        """A moment's noise must not end a pause."""
        return self._breathing_s >= (BACK_S if self.belief.theirs > LIKELY else UNCONFIRMED_S)

    def finding(self, t: int) -> Finding:
        belief, rhythm = self.belief, self.rhythm
        moves = belief.moves > LIKELY and not self.fault
        if self.stopped and not moves:
            finding = Finding("no_breathing", "pause")
        elif self.measuring and rhythm:
            rate = blend(rhythm.rates, belief.scores)
            finding = Finding("ok", None).with_rate(
                rate, rhythm.breaths, self._rules.interval_scale
            )
        elif moves or (belief.reason == "movement" and not self.fault):
            return Finding("motion", "movement", pattern=self._patterns.pattern)
        else:
            machine = "mechanical" if self.is_machine else None
            pause = "pause" if self.still_s and belief.unseen < LIKELY else None
            finding = Finding("no_signal", self.fault or pause or machine or belief.reason)
        if not self.memory:
            return finding
        theirs = rhythm and belief.theirs > LIKELY and not self.stopped
        samples = rhythm.output.waveform[-STEP_HZ:] if rhythm and theirs else np.zeros(STEP_HZ)
        since_breath = (self.still_s or None) if self._peak_t is None else t - self._peak_t
        return finding._replace(
            since_breath=since_breath and round(float(since_breath), 1),
            pattern=self._patterns.pattern,
            waveform=tuple(round(float(sample), 2) for sample in samples),
        )

    def store(self, parts: list[str]) -> StoredTrack:
        assert self.place is not None
        memory = self.memory.store() if self.memory else self.stored
        x, y = self.place.tolist()
        counts = self.still_s, self.stopped, self.measured_s, self.since_rate
        return StoredTrack(
            self.id,
            parts,
            self.name,
            (x, y),
            memory,
            self.state.astype(float).round(3).tolist(),
            *counts,
        )

    @classmethod
    def restore(cls, stored: StoredTrack, rules: Rules) -> "Track":
        track = cls(rules)
        track.id, track.name, track.place = stored.id, stored.zone, np.array(stored.place)
        track.parts = stored.parts
        track.measured_s, track.since_rate = stored.measured_s, stored.since_rate
        if stored.memory:
            track.stored, track.still_s, track.stopped = (
                stored.memory,
                stored.still_s,
                stored.stopped,
            )
        if len(stored.state) == len(track.state):
            track.state = np.array(stored.state, np.float32)
        return track

    def resume(self, view: View, trusted: bool) -> None:
        """Resumes a stored track. If its place looks different, the breather counts as lost."""
        assert self.stored
        self.memory, self.stored = Memory.restore(self.stored, view, trusted), None
        if not self.memory:
            self.still_s, self.stopped = 0, False
