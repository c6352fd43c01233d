"""What has lately moved in a zone, and whether its person is still in place."""

import math

from breathcam.frame import Array
from breathcam.monitor.body import LENIENT, Body
from breathcam.monitor.checks import movement
from breathcam.monitor.view import View

# All are tuned.
SETTLE_S = 3  # after a movement
UNSETTLED_S, VACATED_S = 12, 32  # of doubt, after a movement and after a body has gone


class Unrest:
    def __init__(self) -> None:
        self.moved = self.heaving = self.vacated = self.in_place = False  # at this second
        self.moved_t = self.unsettled_until = -math.inf

    def update(self, view: View, within: Array, body: Body | None) -> None:
        was_in_place, self.in_place = self.in_place, bool(body and body.is_in_place(view, LENIENT))
        # A quick exit can be over in a step or two, and show only in how the picture looks.
        self.vacated = bool(was_in_place and not self.in_place and body and body.is_watched(view))
        self.moved = self.vacated or movement.check(view, within, body.footprint if body else None)
        self.heaving = bool(self.moved and body and movement.is_heavy(view, body.footprint))
        if self.moved:
            doubt_s = VACATED_S if self.vacated else UNSETTLED_S
            self.moved_t, self.unsettled_until = view.t, max(self.unsettled_until, view.t + doubt_s)
