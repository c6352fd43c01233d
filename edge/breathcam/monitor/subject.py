"""Follows one zone's sleeper: evidence goes to the tracker, and its belief to a finding."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ, Cells
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor import evidence
from breathcam.monitor.checks import streams
from breathcam.monitor.checks.context import CheckContext, Rules
from breathcam.monitor.checks.verdict import STREAM_FAULTS, Verdict, check
from breathcam.monitor.distractors import Distractors
from breathcam.monitor.evidence import MAX_RATIO, USUAL_CONFIDENCE
from breathcam.monitor.finding import SEARCH_S, STARTING, Finding
from breathcam.monitor.motion import SETTLE_S, MotionState
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.rate import Breaths, Rate, best_rate, find_breaths, with_gaps
from breathcam.monitor.region import Region, Roi, Sight
from breathcam.monitor.tracker import MOVING, PAUSED, Evidence, Tracker
from breathcam.monitor.view import View
from breathcam.monitor.visibility import DIM, Visibility
from breathcam.reading import LONG_PAUSE_S

FOLLOWED_S = 5  # defined: of clear breathing, before its absence means anything
FORGET_S = 60  # defined: without a sign of the sleeper, beyond `apnea_after`
SAME_RATE = 0.15  # fitted: the share by which a known sleeper's rate may differ
JUMP, JUMP_SHARE = 1, 0.08  # fitted, a minute and of the rate: more in a second is another rhythm
# Fitted, as log odds: of finding a known sleeper again, and of finding anyone soon after a
# movement, when someone who only shifts their weight makes a few slow swings.
KNOWN, UNSETTLED = 1.5, -4.0
SHOWING = 0.5  # defined: the depth, in usual breaths, of one that plainly shows
FEW_BREATHS = 4  # measured: in fewer, two near rates blend
CHANCE_SERIES = 6  # measured: an encoder's noise made rhythms in 2 to 5, and an infant in 7 or more
PATTERN_SEEN_S = 56  # defined: nearly all of the minute that a pattern describes


class Question(NamedTuple):
    """What the model is asked of a zone."""

    cells: Cells
    within: Array


class Answer(NamedTuple):
    """The model's, with its breaths and what the checks make of it."""

    context: CheckContext
    breaths: Breaths
    rate: Rate
    verdict: Verdict


class SubjectTracker:
    def __init__(self, rules: Rules) -> None:
        self._rules, self.tracker = rules, Tracker(rules.apnea_after)
        self._distractors, self._motion, self._visibility = (
            Distractors(),
            MotionState(),
            Visibility(),
        )
        self.waveform: Array = np.zeros(RECENT, np.float32)
        self._rate: float | None = None  # of the last rhythm that passed the checks
        self.answer: Answer | None = None  # these two are of the last second
        self.evidence = Evidence()
        self._forget()

    def _forget(self) -> None:
        self.region: Region | None = None
        self.sight: Sight | None = None
        self._distractors.people = []
        self._patterns = PatternWatch(self._rules.age)
        self._peak_t: float | None = None
        self._unknown_s = 0  # since there was a sign of the sleeper

    @property
    def _followed(self) -> bool:
        return bool(self.region and self.region.seconds >= FOLLOWED_S)

    @property
    def _in_place(self) -> bool:
        return bool(self.sight and self.sight.in_place)

    @property
    def _gone(self) -> bool:
        """The region no longer looks as it did: they have left, or turned over."""
        return bool(self.region) and not self._in_place

    @property
    def _blind(self) -> bool:
        """The region's sensor has died, or has no light."""
        return bool(self.sight and self.sight.gain < DIM)

    def question(self, view: View, within: Array) -> Question:
        if self.region and not self.region.roi.fits(view):
            self._forget()
        cells, region = view.cells, self.region
        if region and self._in_place and not self._blind and len(region.shares) == len(within):
            cells = replace(cells, followed=region.shares)
        return Question(cells, self._distractors.narrow(view, within, region))

    def blank(self) -> None:
        """A second in which no sensor works. The region is remembered through it."""
        self._visibility.note(None, self._motion)
        stillness = 0 if self._followed and self._in_place else None
        self.answer, self.evidence = None, Evidence(-MAX_RATIO, stillness, visibility=0)
        self.tracker.update(self.evidence)

    def judge(self, view: View, within: Array, output: ModelOutput | None) -> Finding:
        """`output` is None while too little has been seen to run the model."""
        visibility = self._look(view, within)
        self.answer = answer = self._check(view, within, output) if output else None
        if answer and self._blind and not answer.verdict.reason:
            visibility = self._hand_over(answer.context)
        self.evidence = self._weigh(view, answer, visibility)
        self.tracker.update(self.evidence)
        if self.tracker.state is PAUSED:
            self._visibility.note_pause(self.tracker.paused_s)
        measured = answer and not answer.verdict.reason and self.tracker.measuring
        rate = self._measure(answer) if answer and measured else None
        return self._with_details(view, answer, self._find(view, answer, rate))

    def _look(self, view: View, within: Array) -> float:
        """Takes in what the picture and the region show, with no model. Returns the visibility."""
        region, was_in_place = self.region, self._in_place
        look = region.compare(view) if region else None
        found = self.answer.context.roi if self.answer and self.tracker.measuring else None
        left = was_in_place and look is not None and not look.in_place
        self._motion.update(view, within, region.roi if region else found, left)
        self._visibility.note(view, self._motion)
        if not (region and look):
            return 1.0
        region.shaken |= self._motion.heaving and not self._motion.from_outside
        if look.knock is not None and not self._motion.stirring:
            region.follow_knock(view, look.knock)
        self.sight = region.sight(view, self._visibility.usable, look)
        return self._visibility.of(view, region, self.sight)

    def _check(self, view: View, within: Array, output: ModelOutput) -> Answer:
        # The waveform is turned the same way up as last second's. A new one gets its narrow turns
        # on top, since the chest rests longer empty than full.
        wave, region = output.waveform, self.region
        vote = wave[:-STEP_HZ] @ self.waveform[STEP_HZ:] if region else np.sum(wave**3)
        self.waveform = wave if vote >= 0 else -wave
        output = output._replace(waveform=self.waveform)
        cleared = bool(region and region.is_steady(view) and self._in_place)
        context = CheckContext(view, within, output, region, self._rules, cleared)
        poor = bool(region) and self._visibility.quality.has_fallen
        verdict = check(context, self.sight, self._distractors, poor)
        machine = verdict.machine
        if (
            region
            and machine
            and machine.series[region.roi.best]
            and _is_near(output.rate, region.rate)
        ):
            self._forget()  # it was the machine that was followed, and it may stop with no alarm
        # The model counts the still end of the last breath as part of a gap.
        patience_s = LONG_PAUSE_S - 1 if self.tracker.measuring and self._in_place else SETTLE_S
        if not (verdict.reason or context.breathed_within(patience_s)):
            verdict = Verdict("not_found")
        breaths = find_breaths(self.waveform, context.breathing, float(output.rate))
        return Answer(context, breaths, best_rate(output, breaths, context.is_countable), verdict)

    def _hand_over(self, context: CheckContext) -> float:
        """To another sensor, if that one plainly sees them breathe. Returns the visibility."""
        view, region, output = context.view, self.region, context.output
        plain = evidence.is_convincing(output) and context.breathing[-SETTLE_S * STEP_HZ :].all()
        if not (region and plain and region.is_elsewhere(view, context.roi)):
            return 0
        region.learn(view, context.roi, context.breathing, float(output.rate))
        self._visibility.note_handover()
        self.sight = region.sight(view, self._visibility.usable)
        return 1

    def _weigh(self, view: View, answer: Answer | None, visibility: float) -> Evidence:
        region, sight, motion = self.region, self.sight, self._motion
        known = bool(
            answer and region and self._in_place and _is_near(answer.rate.value, region.rate)
        )
        found = Evidence(
            rhythm=self._rhythm(answer, known) if answer else -MAX_RATIO,
            motion=motion.evidence(followed=bool(region)),
            visibility=visibility,
            prior=KNOWN if known else UNSETTLED * motion.is_unsettled(view.t),
        )
        # Whoever has come between the sensor and the sleeper may go again.
        there = self._in_place or view.t - motion.moved_t < 2 * SETTLE_S
        if not (region and sight and self._followed and there):
            return found
        context = answer.context if answer and answer.verdict.theirs else None
        lag_s = region.span_s / 2
        if context:  # with hindsight, the model places the last breath
            quiet = int(np.append(context.breathing[::-1], True).argmax())
            seen_s = self._visibility.usable[RECENT - quiet :].sum() / STEP_HZ
            lag_s = min(seen_s, evidence.tone_s(region.rate))
        stillness = evidence.stillness(context.output if context else None, sight, region.rate)
        return found._replace(stillness=stillness, lag_s=lag_s)

    def _rhythm(self, answer: Answer, known: bool) -> float:
        context, rate, motion = answer.context, answer.rate.value, self._motion
        if answer.verdict.reason:
            return -MAX_RATIO
        before, self._rate = self._rate or rate, rate
        if abs(rate - before) > JUMP + JUMP_SHARE * rate:
            return -4 * MAX_RATIO  # wind and noise look like breathing, but keep to no one rate
        view, output, gone = context.view, context.output, self._gone
        # A known sleeper's uneven breaths are not held against them. Of one who has gone, the model
        # is sure of the rate from before; and the papers' models are sure of noise too.
        confidence = max(output.confidence, USUAL_CONFIDENCE * (known or self.tracker.measuring))
        confidence = min(confidence, USUAL_CONFIDENCE) if gone else confidence
        ratio = evidence.rhythm(
            output.presence, confidence if self._rules.wary else USUAL_CONFIDENCE
        )
        if self.region:  # the model extrapolates two breaths after the sleeper leaves
            hidden = motion.touched or (gone and view.t - motion.moved_t < 2 * 60 / rate)
        else:
            if self._rules.wary and len(context.roi.extent) < CHANCE_SERIES:
                breaths = context.breathing.sum() / STEP_HZ * rate / 60
                ratio = min(ratio, evidence.beyond_chance(output.presence, confidence, breaths))
            # A walker's stride is as quick as panting.
            hidden = motion.is_near(context.roi) or (
                motion.is_unsettled(view.t) and context.is_quick
            )
        return min(ratio, 0) if hidden or not view.cells.seen[-STEP_HZ:].any() else ratio

    def _measure(self, answer: Answer) -> Rate | None:
        """For a rhythm that the tracker believes. The region learns from it."""
        context, rate, marks = answer.context, answer.rate.value, self._visibility
        view, motion, self._unknown_s = context.view, self._motion, 0
        self._patterns.note_rate(view.t, rate)
        since = np.arange(RECENT, 0, -1) <= (view.t - motion.displaced_t) * STEP_HZ
        steps = context.breathing & since & (marks.undisturbed if self._gone else marks.usable)
        breathes = self.tracker.belief[PAUSED] < 0.1 and context.breathing[-STEP_HZ:].all()
        enough = steps.sum() >= (2 if self._gone else 1.5) * STEP_HZ * 60 / rate
        if breathes and enough and view.t - motion.touched_t > SETTLE_S:
            if self._gone:
                marks.note_new_region(since)
            self._learn(context, steps, rate)
        if motion.heaving or self._gone:
            return None
        if not self.sight:
            return answer.rate if view.seen_s * rate / 60 >= FEW_BREATHS else None
        if not self._followed and self.sight.depth < SHOWING:  # too new to have a pause
            return None
        countable = marks.countable(view)
        return with_gaps(answer.rate, context.output, countable, marks.doubtful, self.sight.speed)

    def _learn(self, context: CheckContext, steps: Array, rate: float) -> None:
        view, region = context.view, self.region
        if not (region and self._in_place):  # they have just come, or now lie in another way
            region, self._distractors.people = Region(), []
        same = np.array_equal(steps, context.breathing)
        roi = context.roi if same else Roi(view, context.within, self.waveform, steps)
        region.learn(view, roi, steps, rate)
        if region is not self.region:
            self.region, self.sight = region, region.sight(view, self._visibility.usable)

    def _find(self, view: View, answer: Answer | None, rate: Rate | None) -> Finding:
        tracker, reason = (
            self.tracker,
            answer.verdict.reason if answer else streams.pace_fault(view),
        )
        # What a troubled stream shows as movement, or as a pause, may be its own doing.
        trusted = reason not in STREAM_FAULTS
        moving = trusted and (view.t - self._motion.moved_t < SETTLE_S or tracker.state is MOVING)
        if tracker.stopped and (self._in_place or not moving):
            return Finding("no_breathing", "pause")
        if rate and answer:
            return Finding("ok", None).with_rate(rate, answer.breaths, self._rules.interval_scale)
        if moving:
            return Finding("motion", "movement")
        if trusted and tracker.state is PAUSED:
            return Finding("no_signal", "pause")
        searching = not self.region and (view.seen_s < SEARCH_S if answer else trusted)
        # A rhythm that passes every check, or breaths that show in the region, only need time.
        coming = self.sight and self.sight.in_place and (not reason or self.sight.depth > SHOWING)
        if reason in (None, "not_found"):
            reason = "starting" if searching or coming else "not_found"
        return Finding(STARTING.status if searching else "no_signal", reason)

    def _with_details(self, view: View, answer: Answer | None, finding: Finding) -> Finding:
        if self.region is None:
            return finding
        tracker, there, theirs = (
            self.tracker,
            self._in_place,
            bool(answer and answer.verdict.theirs),
        )
        if answer and theirs:
            whole = view.seen_s >= PATTERN_SEEN_S and there
            self._patterns.update(view.t, answer.context.output.pattern if whole else None)
            if len(answer.breaths.peaks_s) and self._saw_breath(answer):
                self._peak_t = view.t + float(answer.breaths.peaks_s[-1])
        finding = finding._replace(pattern=self._patterns.pattern)
        if tracker.stopped and tracker.paused_s > RECENT / STEP_HZ:
            finding = finding._replace(pattern="central_apnea")  # no breath is left for the head
        hidden = finding.reason in (*STREAM_FAULTS, "two_people")
        known = tracker.stopped or hidden or (answer and self._still_shows(answer))
        self._unknown_s = 0 if known else self._unknown_s + 1
        if self._unknown_s > (
            FORGET_S + self._rules.apnea_after if self._followed else SETTLE_S + 1
        ):
            self._forget()
        if not there or finding.status == "motion":
            return finding
        samples = self.waveform[-STEP_HZ:] if theirs else np.zeros(STEP_HZ)
        return finding._replace(
            since_breath=None if self._peak_t is None else round(view.t - self._peak_t, 1),
            waveform=tuple(round(float(sample), 2) for sample in samples),
        )

    def _still_shows(self, answer: Answer) -> bool:
        """The model may doubt a sleeper whose own series go on at their own rate. That gives no
        rate, but were they forgotten, their next pause would give no alarm."""
        context, verdict, region = answer.context, answer.verdict, self.region
        if not (region and self._followed and self._in_place and verdict.theirs):
            return False
        alike = _is_near(context.output.rate, region.rate) and context.is_in_region
        return alike and verdict.reason in (None, "not_found")

    def _saw_breath(self, answer: Answer) -> bool:
        """Two breaths end an alarm, so in a pause only plain ones count."""
        plain = self.tracker.measuring or (self.evidence.stillness or 0) <= -MAX_RATIO
        return plain and self.tracker.state is not PAUSED and not answer.verdict.reason


def _is_near(rate: float, known: float) -> bool:
    return abs(rate / known - 1) < SAME_RATE
