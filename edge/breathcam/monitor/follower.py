"""Follows one person from second to second, and says what can be said of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ, Cells
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor import evidence
from breathcam.monitor.body import LENIENT, Body
from breathcam.monitor.breaths import Breaths, Rate, best_rate, find_breaths, with_gaps
from breathcam.monitor.checks import (
    low_frame_rate,
    movement,
    not_found,
    pause,
    refusal,
    starting,
    too_few_moments,
    two_people,
)
from breathcam.monitor.others import Others
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.pauses import FOLLOWED_S, QUIET_S, REST_S, PauseWatch
from breathcam.monitor.second import LIKELY, Rules, Second
from breathcam.monitor.states import Signs, State, next_state
from breathcam.monitor.view import View
from breathcam.reading import LONG_PAUSE_S

# All are tuned.
SETTLE_S = 3  # after a movement
UNSETTLED_S, VACATED_S = 12, 32  # of doubt, after a movement and after a body has gone
SAME_RATE = 0.15  # share by which a known person's rate may differ
PATTERN_SEEN_S = 56  # nearly all of the minute that a pattern describes
FORGET_S = 60  # without a sign of the person, beyond `apnea_after`
NO_BODY = ("flicker", "mount_moves", "mechanical", "heartbeat")
BAD_STREAM = ("low_frame_rate", "poor_picture", "bad_clock")


class Finding(NamedTuple):
    """The measured part of a reading."""

    status: str
    reason: str | None
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    rr_breath: float | None = None
    since_breath: float | None = None
    pattern: str | None = None
    waveform: tuple[float, ...] = ()


class Question(NamedTuple):
    cells: Cells
    within: Array


STARTING = Finding("warming_up", "starting")
NOT_FOUND = Finding("no_signal", "not_found")


class Follower:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.state = State.SEARCHING
        self.waveform: Array = np.zeros(RECENT, np.float32)
        self._evidence = evidence.Evidence()
        self._others = Others()
        self._measured_t = self._unmeasured_t = self._blind_t = -math.inf
        self._moved_t = self._unsettled_until = -math.inf
        self._forget()

    def _forget(self) -> None:
        self.body: Body | None = None
        self._in_place = False
        self._others.people = []
        self._pause = PauseWatch(self._rules.apnea_after)
        self._patterns = PatternWatch(self._rules.age)
        self._peak_t: float | None = None
        self._known_t = -math.inf  # when there was last a sign of the person

    def question(self, view: View, within: Array) -> Question:
        """What the model is to be asked of a zone."""
        cells, body = view.cells, self.body
        if body and len(body.shares) == len(within):
            cells = replace(cells, followed=body.shares)
        return Question(cells, self._others.narrow(view, within, body))

    def judge(self, view: View, within: Array, output: ModelOutput | None) -> Finding:
        """`output` is None while too little has been seen to run the model."""
        t, moved = view.t, self._note_movement(view, within)
        if output is None:
            hopeless = low_frame_rate.is_hopeless(view)
            return Finding("no_signal", too_few_moments(view)) if hopeless else STARTING
        second = Second(view, within, self._keep_sign(output), self.body, self._rules)
        breaths = find_breaths(second.output.waveform, second.breathing)
        rate = best_rate(second.output, breaths, second.is_countable)

        reason = refusal(second)
        if reason == "mechanical" or (reason is None and self._others.is_machines(second)):
            reason, second = "mechanical", self._set_machine_aside(second)
        theirs = self._is_theirs(second, reason)
        reason = reason or (None if theirs and self._goes_on(second) else "not_found")
        if reason == "not_found" and self._others.machines and not self.body:
            reason = "mechanical"
        measured = self._weigh(second, rate, reason, moved)
        if self.body:
            self._watch_for_pause(second, self.body, reason, theirs, moved, measured)
            if len(breaths.peaks_s) and theirs and not self._pause.overdue:
                self._peak_t = t + float(breaths.peaks_s[-1])

        signs = Signs(
            overdue=self._pause.overdue,
            heaving=moved
            and self.body is not None
            and movement.is_heavy(view, self.body.footprint),
            measured=measured,
            moving=t - self._moved_t < SETTLE_S and reason not in BAD_STREAM,
            nobody=self.body is None,
            gone=not self._in_place,
            still=pause.check(second, self._pause),
        )
        self.state = next_state(self.state, signs)
        finding = self._with_details(second, self._status(view, measured, reason), theirs)
        if not measured:
            self._unmeasured_t = t
        if finding.status != "ok":
            return finding
        return self._with_rate(
            finding, with_gaps(rate, second.output, self._gaps_from(second)), breaths
        )

    def _watch_for_pause(
        self,
        second: Second,
        body: Body,
        reason: str | None,
        theirs: bool,
        moved: bool,
        measured: bool,
    ) -> None:
        view = second.view
        if reason in BAD_STREAM:
            self._known_t = view.t
        if reason == "poor_picture" or low_frame_rate.hides_a_pause(view, body.rate):
            self._pause.look_away(view.t)
            self._blind_t = view.t
        self._pause.update(view, second.output if theirs else None, body, moved, measured)

    def _gaps_from(self, second: Second) -> int:
        """The first step at which a gap is known to be a short one, and not the stream's doing.
        One that began before the window is known only if there was a rate then."""
        start_t = second.view.t - RECENT / STEP_HZ
        first = 0 if self._unmeasured_t < start_t else int(second.breathing.argmax())
        return int(max(first, (self._blind_t - start_t) * STEP_HZ))

    def _note_movement(self, view: View, within: Array) -> bool:
        t, body, was_in_place = view.t, self.body, self._in_place
        moved = movement.check(view, within, body.footprint if body else None)
        self._in_place = body is not None and body.is_in_place(view, LENIENT)
        # A quick exit can be over in a step or two, and show only in how the picture looks.
        if was_in_place and not self._in_place and body and body.is_watched(view):
            moved, self._evidence = True, evidence.Evidence()
            self._unsettled_until = t + VACATED_S
        if moved:
            self._moved_t = t
            self._unsettled_until = max(self._unsettled_until, t + UNSETTLED_S)
        return moved

    def _keep_sign(self, output: ModelOutput) -> ModelOutput:
        """Turn the waveform the same way up as last second's. A new one gets its narrow turns
        on top, since the chest rests longer empty than full."""
        wave = output.waveform
        vote = wave[:-STEP_HZ] @ self.waveform[STEP_HZ:] if self.body else np.sum(wave**3)
        self.waveform = wave if vote >= 0 else -wave
        return output._replace(waveform=self.waveform)

    def _is_theirs(self, second: Second, reason: str | None) -> bool:
        """Whether the model's answer is about the followed person, if there is one."""
        if (body := second.body) is None:
            return True
        if reason == "two_people":
            pair = np.array(two_people.pair(second))
            away = np.linalg.norm(pair - body.footprint.centre, axis=1)
            self._note_other(second.view.t, pair[away.argmax()])
        elif reason is None and two_people.is_someone_else(second):
            self._note_other(second.view.t, second.footprint.centre)
            return False
        shallow = self._pause.is_too_shallow(second.view, second.output, body)
        return not (shallow or (reason in NO_BODY and not not_found.check(second)))

    def _set_machine_aside(self, second: Second) -> Second:
        """If it is the machine that was being followed, its stopping must raise no alarm."""
        rate, body = float(second.output.rate), self.body
        machine = self._others.note_machine(second.view, second.footprint, rate)
        if (
            body
            and machine.series[body.footprint.rows[0]]
            and abs(rate / body.rate - 1) < SAME_RATE
        ):
            self._forget()
        return replace(second, body=self.body)

    def _goes_on(self, second: Second) -> bool:
        """Whether there are breaths now, or a gap between them that is still short. A gap in the
        frames does not count against them."""
        seen = np.flatnonzero(second.view.cells.seen[-RECENT:])
        resting = self._measured_t == second.view.t - 1 and self._in_place
        resting = resting and second.output.states[1, -STEP_HZ:].mean() > LIKELY
        patience_s = LONG_PAUSE_S - REST_S if resting else QUIET_S
        return bool(second.breathing[seen[-patience_s * STEP_HZ :]].any())

    def _note_other(self, t: int, place: Array) -> None:
        self._others.note_person(place)
        self._known_t = t  # it was they who hid our person

    def _weigh(self, second: Second, rate: Rate, reason: str | None, moved: bool) -> bool:
        """Whether the rhythm has held long enough to be reported. If so, the body is learnt."""
        if reason:
            self._evidence.doubt()
            return False
        view, t = second.view, second.view.t
        hidden = moved and (self.body or movement.check(view, second.within, second.footprint))
        fresh = bool(view.cells.seen[-STEP_HZ:].any()) and not hidden
        needed = self._to_begin(t, rate.value)
        if not self._evidence.weigh(second.output.presence, rate.value, fresh, needed):
            return False
        self._measured_t = self._known_t = t
        self._patterns.note_rate(t, rate.value)
        if t - self._moved_t > SETTLE_S and second.breathing[-STEP_HZ:].all():
            # A new one for someone who has just come, or who now lies in another way.
            if self.body is None or not (self._in_place or t - self.body.seen_t <= SETTLE_S):
                self.body, self._others.people = Body(), []
            self.body.update(view, second.footprint, second.breathing, rate.value)
        return True

    def _to_begin(self, t: int, rate: float) -> float:
        if self.body and self._in_place and abs(rate / self.body.rate - 1) < SAME_RATE:
            return evidence.KNOWN
        return evidence.UNSETTLED if t < self._unsettled_until else evidence.NEW

    def _status(self, view: View, measured: bool, reason: str | None) -> Finding:
        if self.state.status:
            return Finding(self.state.status, self.state.reason)
        if measured:
            return Finding("ok", None)
        if self.state is State.SEARCHING and starting.check(view, searching=True):
            return STARTING if reason in (None, "not_found") else STARTING._replace(reason=reason)
        # A rhythm that passes every check has only not yet held for long enough.
        waiting = "starting" if self.state is State.FOLLOWING else "not_found"
        return Finding("no_signal", reason or waiting)

    def _with_details(self, second: Second, finding: Finding, theirs: bool) -> Finding:
        t, state = second.view.t, self.state
        if self.body is None:
            return finding
        there = state in (State.FOLLOWING, State.PAUSED, State.STOPPED)
        if theirs:
            whole = second.view.seen_s >= PATTERN_SEEN_S and state is not State.LEFT
            self._patterns.update(t, second.output.pattern if whole else None)
        finding = finding._replace(pattern=self._patterns.pattern)
        if state is State.STOPPED:
            self._known_t = t
            if t - self._measured_t > RECENT / STEP_HZ:  # no breath is left for the head to read
                finding = finding._replace(pattern="central_apnea")
        followed = self.body.seconds >= FOLLOWED_S
        if t - self._known_t > (FORGET_S + self._rules.apnea_after if followed else SETTLE_S):
            self._forget()
        if not there:
            return finding
        samples = self.waveform[-STEP_HZ:] if theirs else np.zeros(STEP_HZ)
        return finding._replace(
            since_breath=None if self._peak_t is None else round(t - self._peak_t, 1),
            waveform=tuple(round(float(sample), 2) for sample in samples),
        )

    def _with_rate(self, finding: Finding, rate: Rate, breaths: Breaths) -> Finding:
        margin, last = self._rules.interval_scale * rate.spread, breaths.last_period_s
        return finding._replace(
            rr=round(rate.value, 1),
            rr_low=max(0, math.floor(10 * (rate.value - margin))) / 10,
            rr_high=math.ceil(10 * (rate.value + margin)) / 10,
            rr_breath=round(60 / last, 1) if last else None,
        )
