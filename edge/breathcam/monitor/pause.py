"""Decides when breathing that was being followed has stopped."""

import math

import numpy as np

from breathcam.features.ranks import median
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.inference.model import ModelOutput
from breathcam.monitor.body import Body
from breathcam.monitor.view import View

FOLLOWED_S = 5  # of clear breathing, before its absence means anything
REST_S = 1  # the model counts the still end of the last breath as part of the pause
TWITCH_S = 3  # a stir of up to this long neither ends a pause nor restarts its count
JUDGED_S = 12  # into a pause, the model is asked whether it is one
INSISTENT_S = 36
SLOWEST_HEART = 40
SHALLOW = 0.3  # of the usual depth: no heartbeat moves a chest further


class PauseWatch:
    def __init__(self, apnea_after: float) -> None:
        self._apnea_after = apnea_after
        self._breath_t = self._restart_t = self._stirred_t = -math.inf
        self._restless_s = self._insisted_s = 0
        self._rest_depth = 0.0
        self._confirmed = False
        self.stopped = False

    def is_phantom(self, view: View, output: ModelOutput, body: Body) -> bool:
        """Whether the model's rhythm leaves the body all but still. Once the breaths have left
        the window, the pulse or some flicker is the clearest thing in it."""
        heart = output.rate > SLOWEST_HEART
        suspect = self._confirmed or (heart and output.rate > 1.4 * body.rate)
        if not (suspect and body.seconds >= FOLLOWED_S and self._is_in_place(view, body)):
            self._insisted_s = 0
            return False
        # Breathing that comes back shallow is believed in the end.
        self._insisted_s = self._insisted_s + 1 if output.presence > 0.95 and not heart else 0
        depth = float(body.depths(view)[-STEP_HZ:].min())
        return depth < self._least_depth() and self._insisted_s < INSISTENT_S

    def _least_depth(self) -> float:
        return min(0.7, max(SHALLOW, 3 * self._rest_depth * self._confirmed))

    def update(
        self, view: View, output: ModelOutput | None, body: Body, stirred: bool, clear: bool
    ) -> None:
        """`output` is None when what the model found is not this body's breathing."""
        t = view.t
        depths = body.depths(view)
        if stirred:
            self._stirred_t = t
        if output is not None:
            self._note_breaths(t, output, depths > self._least_depth(), clear)
        quiet_s = t - max(self._breath_t, self._restart_t)
        if quiet_s < 3:
            self._confirmed = False
        elif not self._confirmed and quiet_s >= min(JUDGED_S, self._apnea_after - 1):
            steps = slice(-min(RECENT, int(quiet_s * STEP_HZ)), None)
            usual = median(depths[steps])
            paused = 0.0 if output is None else float(output.states[1, steps].mean())
            self._confirmed = usual < 0.2 or (paused > 0.5 and usual < 0.7)
            self._rest_depth = usual
        else:
            self._rest_depth = min(self._rest_depth, median(depths[-8 * STEP_HZ :]))

        # The body's own series show the first gasps before the model takes them for breaths.
        heaving = self._confirmed and depths[-1] > max(0.45, self._least_depth())
        moved = stirred or (quiet_s >= 3 and not self._is_in_place(view, body))
        self._restless_s = max(0, self._restless_s + (1 if moved or heaving else -1))
        if (moved or heaving) and self._restless_s > TWITCH_S + (
            0 if moved else min(2, 60 / body.rate)
        ):
            self._restart_t, quiet_s = t, 0
            self._restless_s -= 1
        due = (
            self._confirmed and quiet_s >= self._apnea_after + REST_S and body.seconds >= FOLLOWED_S
        )
        self.stopped = due and (self.stopped or not (moved or heaving))

    def _note_breaths(self, t: int, output: ModelOutput, deep: np.ndarray, clear: bool) -> None:
        breathing = output.states[0] > 0.5
        if self._confirmed and not clear:
            breathing &= deep & (output.states[0] > 0.8)
        # Half a second of it is a flicker, not a breath.
        steps = np.flatnonzero(np.convolve(breathing, np.ones(3))[:RECENT] == 3)
        if len(steps):
            latest = t - (RECENT - 1 - steps[-1]) / STEP_HZ
            # With hindsight the model places the last breath better, but only while it is sure.
            sure = output.presence > 0.9 and not self._confirmed
            self._breath_t = latest if sure else max(latest, self._breath_t)

    def _is_in_place(self, view: View, body: Body) -> bool:
        return body.is_in_place(view, 0.25 if self._stirred_t >= body.seen_t else 0.5)
