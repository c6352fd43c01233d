"""The model gives one rhythm at a time. So the area of a false one is masked for a while, which
lets the model find a fainter breather beside it."""

import numpy as np

from breathcam.features import areas
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.monitor.finding import NOT_FOUND, Finding
from breathcam.monitor.roi import Roi
from breathcam.monitor.track import Track

MASK_S, MACHINE_S = 12, 40  # for which a false rhythm is masked, and a machine


class Masks:
    def __init__(self) -> None:
        self._until = np.zeros(areas.SIDE**2)
        self._finding, self._finding_until = NOT_FOUND, -1
        self._machine: Roi | None = None
        self._machine_until = -1

    def add(self, track: Track, t: int) -> None:
        rhythm = track.rhythm
        assert rhythm
        until = t + MASK_S
        if track.is_machine and rhythm.is_steady:
            self._machine, self._machine_until = rhythm.roi, (until := t + MACHINE_S)
        self._until[areas.grown(rhythm.roi.area, int(track.is_machine)).ravel()] = until
        if until > self._finding_until:
            self._finding, self._finding_until = Finding(*track.finding(t)[:2]), until

    def unmasked(self, view: View) -> Array:
        """For each series."""
        return self._until[view.squares] <= view.t

    def machine_signal(self, view: View) -> Array | None:
        """That of the last machine, while it is masked."""
        roi = self._machine
        usable = roi and view.t < self._machine_until and len(roi.fit) == len(view.squares)
        return roi.signal(view) if roi and usable else None

    def explain(self, finding: Finding, t: int) -> Finding:
        """Where nothing is found beside a mask, the mask's reason says more."""
        masked = t < self._finding_until and self._finding.status == "no_signal"
        return self._finding if masked and finding.reason == "not_found" else finding
