"""Follows one person from second to second, and says what can be said of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ, Cells
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor import checks, evidence
from breathcam.monitor.body import Body
from breathcam.monitor.breaths import best_rate, find_breaths, with_gaps
from breathcam.monitor.checks import low_frame_rate, movement, not_found, pause, two_people
from breathcam.monitor.finding import Finding, before_the_model, in_state
from breathcam.monitor.others import Others
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.pauses import FOLLOWED_S, QUIET_S, REST_S, PauseWatch
from breathcam.monitor.second import LIKELY, Rules, Second
from breathcam.monitor.states import Signs, State, next_state
from breathcam.monitor.unrest import SETTLE_S, Unrest
from breathcam.monitor.view import View
from breathcam.reading import LONG_PAUSE_S

# All are tuned.
SAME_RATE = 0.15  # share by which a known person's rate may differ
BUSTLE = 0.25  # of the picture. No new rhythm is believed so near to something that moves
FEW_BREATHS = 4
PATTERN_SEEN_S = 56  # nearly all of the minute that a pattern describes
FORGET_S = 60  # without a sign of the person, beyond `apnea_after`


class Question(NamedTuple):
    """What the model is asked of a zone."""

    cells: Cells
    within: Array


class Verdict(NamedTuple):
    """On the model's answer."""

    reason: str | None  # why it gives no rate
    theirs: bool  # whether it is about the followed person at all


class Follower:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.state = State.SEARCHING
        self.waveform: Array = np.zeros(RECENT, np.float32)
        self._evidence = evidence.Evidence(rules.wary)
        self._others, self._unrest = Others(), Unrest()
        self._measured_t = self._unmeasured_t = self._no_gaps_t = -math.inf
        self._forget()

    def _forget(self) -> None:
        self.body: Body | None = None
        self._unrest.in_place, self._others.people = False, []
        self._pause = PauseWatch(self._rules.apnea_after)
        self._patterns = PatternWatch(self._rules.age)
        self._peak_t: float | None = None
        self._known_t = -math.inf  # when there was last a sign of the person

    def question(self, view: View, within: Array) -> Question:
        cells, body = view.cells, self.body
        if body and len(body.shares) == len(within):
            cells = replace(cells, followed=body.shares)
        return Question(cells, self._others.narrow(view, within, body))

    def judge(self, view: View, within: Array, output: ModelOutput | None) -> Finding:
        """`output` is None while too little has been seen to run the model."""
        self._unrest.update(view, within, self.body)
        if self._unrest.vacated:
            self._evidence = evidence.Evidence(self._rules.wary)
        if output is None:
            return before_the_model(view)
        second = Second(view, within, self._keep_sign(output), self.body, self._rules)
        breaths = find_breaths(second.output.waveform, second.breathing, float(output.rate))
        rate = best_rate(second.output, breaths, second.is_countable)

        verdict = self._check(second)
        measured = self._weigh(second, rate.value, verdict)
        if self.body:
            self._time_pause(second, self.body, verdict, measured)
            if len(breaths.peaks_s) and verdict.theirs and not self._pause.overdue:
                self._peak_t = view.t + float(breaths.peaks_s[-1])
        self.state = next_state(self.state, self._signs(second, verdict, measured))

        finding = in_state(self.state, view, measured, verdict.reason)
        if finding.status == "ok":
            rate = with_gaps(rate, second.output, self._trusted_steps(second))
            finding = finding.with_rate(rate, breaths, self._rules.interval_scale)
        return self._with_details(second, finding, verdict.theirs)

    def _keep_sign(self, output: ModelOutput) -> ModelOutput:
        """Turn the waveform the same way up as last second's. A new one gets its narrow turns
        on top, since the chest rests longer empty than full."""
        wave = output.waveform
        vote = wave[:-STEP_HZ] @ self.waveform[STEP_HZ:] if self.body else np.sum(wave**3)
        self.waveform = wave if vote >= 0 else -wave
        return output._replace(waveform=self.waveform)

    def _check(self, second: Second) -> Verdict:
        reason = checks.refusal(second)
        if reason == "mechanical" or (reason is None and self._others.is_machines(second)):
            self._set_machine_aside(second)
            return Verdict("mechanical", False)
        theirs = self._is_theirs(second, reason)
        reason = reason or (None if theirs and self._goes_on(second) else "not_found")
        only_machines = reason == "not_found" and self._others.machines and not self.body
        return Verdict("mechanical" if only_machines else reason, theirs)

    def _set_machine_aside(self, second: Second) -> None:
        """If it is the machine that was being followed, its stopping must raise no alarm."""
        rate, body = float(second.output.rate), self.body
        machine = self._others.note_machine(second.view, second.footprint, rate)
        if body and machine.series[body.footprint.rows[0]] and _is_near(rate, body.rate):
            self._forget()

    def _is_theirs(self, second: Second, reason: str | None) -> bool:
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
        return not (shallow or (reason in checks.NO_BODY and not not_found.check(second)))

    def _note_other(self, t: int, place: Array) -> None:
        self._others.note_person(place)
        self._known_t = t  # it was they who hid our person

    def _goes_on(self, second: Second) -> bool:
        """Whether there are breaths now, or a gap between them that is still short. A gap in the
        frames does not count against them."""
        seen = np.flatnonzero(second.view.cells.seen[-RECENT:])
        resting = self._measured_t == second.view.t - 1 and self._unrest.in_place
        resting = resting and second.output.states[1, -STEP_HZ:].mean() > LIKELY
        patience_s = LONG_PAUSE_S - REST_S if resting else QUIET_S
        return bool(second.breathing[seen[-patience_s * STEP_HZ :]].any())

    def _weigh(self, second: Second, rate: float, verdict: Verdict) -> bool:
        """Whether the rhythm has held long enough to be reported. If so, the body is learnt."""
        view, t, unrest, body = second.view, second.view.t, self._unrest, self.body
        if verdict.reason:
            self._evidence.doubt()
            self._unmeasured_t = t
            return False
        hidden = unrest.moved and (
            body or movement.check(view, second.within, second.footprint, BUSTLE)
        )
        # Of someone who has gone, the model goes on seeing the next breath.
        hidden = hidden or bool(body and not unrest.in_place and t - unrest.moved_t < 60 / rate)
        unsettled = t < unrest.unsettled_until
        striding = unsettled and not body and second.is_quick  # where people come and go
        fresh = bool(view.cells.seen[-STEP_HZ:].any()) and not (hidden or striding)
        needed = evidence.UNSETTLED if unsettled else evidence.NEW
        if body and unrest.in_place and _is_near(rate, body.rate):
            needed = evidence.KNOWN
        output = second.output
        if body and not unrest.in_place:  # it is sure of the rate from the breaths before they went
            output = output._replace(confidence=min(output.confidence, evidence.USUAL_CONFIDENCE))
        if not self._evidence.weigh(output, rate, fresh, needed):
            self._unmeasured_t = t
            return False
        self._measured_t = self._known_t = t
        self._patterns.note_rate(t, rate)
        if t - unrest.moved_t > SETTLE_S and second.breathing[-STEP_HZ:].all():
            # A new one for someone who has just come, or who now lies in another way.
            if body is None or not (unrest.in_place or t - body.seen_t <= SETTLE_S):
                body, self._others.people = Body(), []
            body.update(view, second.footprint, second.breathing, rate, t - unrest.moved_t)
            self.body = body
        # In a few breaths two near rates blend, until the model is told whom it follows.
        return bool(second.body) or view.seen_s * rate / 60 >= FEW_BREATHS

    def _time_pause(self, second: Second, body: Body, verdict: Verdict, measured: bool) -> None:
        view = second.view
        if verdict.reason in checks.STREAM_CHECKS:
            self._known_t = view.t
        if verdict.reason == "poor_picture" or low_frame_rate.hides_a_pause(view, body.rate):
            self._pause.look_away(view.t)
            self._no_gaps_t = view.t
        output = second.output if verdict.theirs else None
        self._pause.update(view, output, body, self._unrest.moved, measured)
        if self._pause.quiet_s >= LONG_PAUSE_S + REST_S and not measured:
            self._no_gaps_t = view.t  # or its tail would count as a short gap

    def _signs(self, second: Second, verdict: Verdict, measured: bool) -> Signs:
        # What a troubled stream shows as movement may be its own doing.
        trusted = verdict.reason not in checks.STREAM_CHECKS
        return Signs(
            overdue=self._pause.overdue,
            heaving=trusted and self._unrest.heaving,
            measured=measured,
            moving=trusted and second.view.t - self._unrest.moved_t < SETTLE_S,
            nobody=self.body is None,
            gone=not self._unrest.in_place,
            still=pause.check(second, self._pause),
        )

    def _trusted_steps(self, second: Second) -> Array:
        """At which a gap that begins is known to be a short one, and not the stream's doing.
        One that began before the window is known only if there was a rate then."""
        if low_frame_rate.is_falling(second.view, float(second.output.rate)):
            return np.zeros(RECENT, bool)
        steps_t = second.view.t - np.arange(RECENT, 0, -1) / STEP_HZ
        trusted = steps_t >= self._no_gaps_t
        if self._unmeasured_t >= steps_t[0]:
            trusted[: second.breathing.argmax()] = False
        # Until the model turns to the other sensor, it sees a pause.
        for t in second.view.handovers_t:
            trusted &= (steps_t < t - SETTLE_S) | (steps_t > t + LONG_PAUSE_S)
        return trusted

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


def _is_near(rate: float, known: float) -> bool:
    return abs(rate / known - 1) < SAME_RATE
