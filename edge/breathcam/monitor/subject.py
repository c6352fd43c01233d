"""Follows one person from second to second, and says what can be said of them."""

import math
from typing import NamedTuple

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.blends import blended
from breathcam.monitor.body import Body, Footprint, likeness
from breathcam.monitor.breaths import best_rate, find_breaths
from breathcam.monitor.evidence import KNOWN, NEW, UNSETTLED, Evidence, is_convincing, is_plausible
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.pause import FOLLOWED_S, PauseWatch
from breathcam.monitor.view import View

WARM_UP_S = 20
SETTLE_S = 3  # after a movement
UNSETTLED_S, VACATED_S = 12, 32  # of doubt, after a movement and after a body has gone
PATTERN_SEEN_S = 56
FORGET_S = 60
FLICKER = 0.003  # of the picture's brightness, RMS
APART = 0.15  # of the picture: closer than this, two rhythms are one body's


class Rules(NamedTuple):
    age: str
    apnea_after: float
    interval_scale: float


class Finding(NamedTuple):
    """The measured part of a reading."""

    status: str
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    rr_breath: float | None = None
    since_breath: float | None = None
    pattern: str | None = None
    waveform: tuple[float, ...] = ()


class Subject:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.waveform: Array = np.zeros(RECENT, np.float32)
        self._evidence = Evidence()
        self._ok_t = self._stirred_t = self._unsettled_until = -math.inf
        self._forget()

    def _forget(self) -> None:
        self.body: Body | None = None
        self._there = False
        self._rivals: list[Array] = []
        self._pause = PauseWatch(self._rules.apnea_after)
        self._patterns = PatternWatch(self._rules.age)
        self._peak_t: float | None = None
        self._known_t = -math.inf

    def narrow(self, within: Array, places: Array) -> Array:
        """Leave out what lies nearer to another person than to the one being followed."""
        if self.body is None or not self._rivals:
            return within
        centres = np.array([self.body.footprint.centre, *self._rivals])
        own = within & (nearest(centres, places) == 0)
        return own if own.any() else within

    def judge(self, view: View, within: Array, output: ModelOutput | None) -> Finding:
        """`output` is None while too little has been seen to run the model."""
        stirred = self._note_movement(view, within)
        if output is None:
            return Finding("warming_up")
        t, body = view.t, self.body
        output = self._keep_sign(output)
        breathing = output.states[0] > 0.5
        breaths = find_breaths(output.waveform, breathing)
        rate = best_rate(output, breaths)
        footprint = None
        if is_plausible(output) and breathing.any() and not _is_flicker(view, output):
            footprint = Footprint(view, within, output.waveform, breathing)
            if pair := blended(view, within, footprint, output.waveform, breathing):
                footprint = None
                self._part(t, pair)
        foreign = body is not None and (
            self._is_rival(view, body, output, footprint)
            or self._pause.is_phantom(view, output, body)
        )
        current = footprint is not None and not foreign and _is_current(view, output)
        news = bool(view.cells.seen[-STEP_HZ:].any()) and not (stirred and body)
        ok = self._evidence.weigh(output, rate.value, current, news, self._to_begin(t, rate.value))

        if ok and footprint is not None:
            self._ok_t = self._known_t = t
            self._patterns.note_rate(t, rate.value)
            if t - self._stirred_t > SETTLE_S and breathing[-STEP_HZ:].all():
                self._body_to_update(t).update(view, footprint, breathing, rate.value)
        if self.body:
            self._pause.update(view, None if foreign else output, self.body, stirred, ok)
            if len(breaths.peaks_s) and not (foreign or self._pause.stopped):
                self._peak_t = t + float(breaths.peaks_s[-1])
        finding = self._describe(view, output, ok, foreign)
        if finding.status != "ok":
            return finding
        margin, last = self._rules.interval_scale * rate.spread, breaths.last_period_s
        return finding._replace(
            rr=round(rate.value, 1),
            rr_low=max(0, math.floor(10 * (rate.value - margin))) / 10,
            rr_high=math.ceil(10 * (rate.value + margin)) / 10,
            rr_breath=round(60 / last, 1) if last else None,
        )

    def _note_movement(self, view: View, within: Array) -> bool:
        t, body = view.t, self.body
        stirred = body.is_stirred(view) if body else bool(view.stirred[within].sum() >= 3)
        was_there, self._there = self._there, body is not None and body.is_in_place(view, 0.5)
        # A quick exit can be over in a step or two, and show only in how the picture looks.
        if was_there and not self._there and body and body.is_watched(view):
            stirred, self._evidence = True, Evidence()
            self._unsettled_until = t + VACATED_S
        if stirred:
            self._stirred_t = t
            self._unsettled_until = max(self._unsettled_until, t + UNSETTLED_S)
        return stirred

    def _to_begin(self, t: int, rate: float) -> float:
        if self.body and self._there and abs(rate / self.body.rate - 1) < 0.15:
            return KNOWN
        return UNSETTLED if t < self._unsettled_until else NEW

    def _body_to_update(self, t: int) -> Body:
        """A new one for someone who has just come, or who now lies in another way."""
        if self.body is None or not (self._there or t - self.body.seen_t <= SETTLE_S):
            self.body, self._rivals = Body(), []
        return self.body

    def _keep_sign(self, output: ModelOutput) -> ModelOutput:
        """Turn the waveform the same way up as last second's. A new one gets its narrow turns
        on top, since the chest rests longer empty than full."""
        wave = output.waveform
        vote = wave[:-STEP_HZ] @ self.waveform[STEP_HZ:] if self.body else np.sum(wave**3)
        self.waveform = wave if vote >= 0 else -wave
        return output._replace(waveform=self.waveform)

    def _part(self, t: int, pair: list[Array]) -> None:
        """Of two people in one waveform, keep to the one who is being followed."""
        if self.body:
            away = np.linalg.norm(np.array(pair) - self.body.footprint.centre, axis=1)
            self._note_rival(t, pair[away.argmax()])

    def _note_rival(self, t: int, place: Array) -> None:
        self._rivals = [*self._rivals[-3:], place]
        self._known_t = t  # it was the rival who hid our person

    def _is_rival(
        self, view: View, body: Body, output: ModelOutput, footprint: Footprint | None
    ) -> bool:
        """Whether the model has turned to someone else, while our person is still there."""
        if footprint is None or not is_convincing(output):
            return False
        rival = (
            np.linalg.norm(footprint.centre - body.footprint.centre) > APART
            and not footprint.near(view.cells.places, 0.01, whole=True)[body.footprint.rows].any()
            and likeness(body.footprint.signal(view), output.waveform) < 0.15
            and body.is_in_place(view, 0.25)
        )
        if rival:
            self._note_rival(view.t, footprint.centre)
        return bool(rival)

    def _describe(self, view: View, output: ModelOutput, ok: bool, foreign: bool) -> Finding:
        t, body = view.t, self.body
        seen_s = view.cells.seen.sum() / STEP_HZ
        if self._pause.stopped:
            status, self._known_t = "no_breathing", t
        elif ok:
            status = "ok"
        elif t - self._stirred_t < SETTLE_S:
            status = "motion"
        else:
            status = "warming_up" if seen_s < WARM_UP_S and not body else "no_signal"
        if body is None:
            return Finding(status)

        there = ok or self._pause.stopped or (status != "motion" and self._there)
        if not foreign:
            whole = seen_s >= PATTERN_SEEN_S and (there or status == "motion")
            self._patterns.update(t, output.pattern if whole else None)
        pattern = self._patterns.pattern
        if self._pause.stopped and t - self._ok_t > RECENT / STEP_HZ:
            pattern = "central_apnea"  # no breath is left in the window for the head to read
        patience = FORGET_S + self._rules.apnea_after if body.seconds >= FOLLOWED_S else SETTLE_S
        if t - self._known_t > patience:
            self._forget()
        if not there:
            return Finding(status, pattern=pattern)
        samples = np.zeros(STEP_HZ) if foreign else self.waveform[-STEP_HZ:]
        return Finding(
            status,
            since_breath=None if self._peak_t is None else round(t - self._peak_t, 1),
            pattern=pattern,
            waveform=tuple(round(float(sample), 2) for sample in samples),
        )


def _is_current(view: View, output: ModelOutput) -> bool:
    """Whether the breathing goes on now. A gap in the frames does not count against it."""
    seen = np.flatnonzero(view.cells.seen[-RECENT:])
    return bool(len(seen)) and output.states[0, seen[-3 * STEP_HZ :]].max() > 0.5


def _is_flicker(view: View, output: ModelOutput) -> bool:
    """Whether the rhythm is that of the light. A lamp or a hunting exposure moves shadows and
    highlights, while a breath barely changes the brightness of the whole picture."""
    for picture in (picture for picture in view.pictures if picture.sensor == "rgb"):
        share = likeness(picture.light, output.waveform)
        swing = picture.light.std() * share**0.5 * 60 * STEP_HZ / (2 * np.pi * output.rate)
        if share > 0.25 and swing > FLICKER:
            return True
    return False


def nearest(centres: Array, places: Array) -> Array:
    return np.linalg.norm(places[:, None, :2] - centres, axis=2).argmin(1)
