"""Times how long breathing that was being followed has stopped."""

import math

import numpy as np

from breathcam.features.ranks import median
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import LENIENT, STRICT, Body
from breathcam.monitor.second import LIKELY
from breathcam.monitor.view import View

# All are tuned on simulated pauses, unless they say otherwise.
FOLLOWED_S = 5  # of clear breathing, before its absence means anything
QUIET_S = 3  # without a breath, before it may be a pause
REST_S = 1  # the model counts the still end of the last breath as part of the pause
TWITCH_S = 3  # a stir of up to this long neither ends a pause nor restarts its count
GASP_S = 2  # more, at most, for what may be a single gasp
JUDGED_S = 12  # into a pause, it is decided whether it is one
SETTLED_S = 8  # over which the depth at rest is measured again
INSISTENT_S = 36  # of a sure rhythm, after which shallow breathing is believed
BREATH_STEPS = 3  # fewer are a flicker, not a breath
SLOWEST_HEART = 40  # beats a minute; an athlete's asleep
FASTER = 1.4  # times the person's rate: a rhythm so much faster may be their pulse
# Depths, where a usual breath has 1.
STILL = 0.2
SHALLOW = 0.3  # no heartbeat moves a chest further
GASP = 0.45
DEEP = 0.7
OVER_REST = 3  # times the depth at rest
# The model's chances.
CLEAR, SURE, CERTAIN = 0.8, 0.9, 0.95


class PauseWatch:
    def __init__(self, apnea_after: float) -> None:
        self._apnea_after = apnea_after
        self._breath_t = self._restart_t = self._stirred_t = -math.inf
        self._restless_s = self._insisted_s = 0
        self._rest_depth = 0.0
        self._confirmed = False  # that the quiet is a pause, and not breaths lost in noise
        self.quiet_s = 0.0
        self.looks_still = self.overdue = False

    def is_too_shallow(self, view: View, output: ModelOutput, body: Body) -> bool:
        """Whether the model's rhythm leaves the body all but still. Once the breaths have left
        the window, the pulse or some flicker is the clearest thing in it."""
        heart = output.rate > SLOWEST_HEART
        suspect = self._confirmed or (heart and output.rate > FASTER * body.rate)
        if not (suspect and body.seconds >= FOLLOWED_S and self._is_in_place(view, body)):
            self._insisted_s = 0
            return False
        self._insisted_s = self._insisted_s + 1 if output.presence > CERTAIN and not heart else 0
        depth = float(body.depths(view)[-STEP_HZ:].min())
        return depth < self._least_depth() and self._insisted_s < INSISTENT_S

    def update(
        self, view: View, output: ModelOutput | None, body: Body, stirred: bool, measured: bool
    ) -> None:
        """`output` is None when what the model found is not this body's breathing."""
        t, depths = view.t, body.depths(view)
        if stirred:
            self._stirred_t = t
        if output is not None:
            self._note_breaths(t, output, depths > self._least_depth(), measured)
        self.quiet_s = t - max(self._breath_t, self._restart_t)
        self._confirm(output, depths)

        # The body's own series show the first gasps before the model takes them for breaths.
        gasping = self._confirmed and depths[-1] > max(GASP, self._least_depth())
        moved = stirred or (self.quiet_s >= QUIET_S and not self._is_in_place(view, body))
        restless = moved or gasping
        self._restless_s = max(0, self._restless_s + (1 if restless else -1))
        if restless and self._restless_s > TWITCH_S + (0 if moved else min(GASP_S, 60 / body.rate)):
            self._restart_t, self.quiet_s = t, 0
            self._restless_s -= 1
        due = self._confirmed and self.quiet_s >= self._apnea_after + REST_S
        self.overdue = due and body.seconds >= FOLLOWED_S and (self.overdue or not restless)
        self.looks_still = self._confirmed or depths[-1] < SHALLOW

    def look_away(self, t: int) -> None:
        """For a second in which the stream could not show a breath. It ends no alarm."""
        if not self.overdue:
            self._restart_t = t

    def _confirm(self, output: ModelOutput | None, depths: Array) -> None:
        if self.quiet_s < QUIET_S:
            self._confirmed = False
        elif not self._confirmed and self.quiet_s >= min(JUDGED_S, self._apnea_after - REST_S):
            steps = slice(-int(min(RECENT, self.quiet_s * STEP_HZ)), None)
            self._rest_depth = median(depths[steps])
            paused = output is not None and output.states[1, steps].mean() > LIKELY
            self._confirmed = self._rest_depth < (DEEP if paused else STILL)
        else:
            self._rest_depth = min(self._rest_depth, median(depths[-SETTLED_S * STEP_HZ :]))

    def _least_depth(self) -> float:
        """That counts as a breath."""
        return min(DEEP, max(SHALLOW, OVER_REST * self._rest_depth * self._confirmed))

    def _note_breaths(self, t: int, output: ModelOutput, deep: Array, measured: bool) -> None:
        breathing = output.states[0] > LIKELY
        if self._confirmed and not measured:
            breathing &= deep & (output.states[0] > CLEAR)
        runs = np.convolve(breathing, np.ones(BREATH_STEPS))[:RECENT]
        if len(steps := np.flatnonzero(runs == BREATH_STEPS)):
            latest = t - (RECENT - 1 - steps[-1]) / STEP_HZ
            # With hindsight the model places the last breath better, but only while it is sure.
            sure = output.presence > SURE and not self._confirmed
            self._breath_t = latest if sure else max(latest, self._breath_t)

    def _is_in_place(self, view: View, body: Body) -> bool:
        return body.is_in_place(view, STRICT if self._stirred_t >= body.seen_t else LENIENT)
