"""What else has a rhythm in a zone, and is kept from the model so that it finds the person."""

from dataclasses import dataclass

import numpy as np

from breathcam.features.series import RECENT, STEPS
from breathcam.frame import Array
from breathcam.monitor.checks.context import CheckContext
from breathcam.monitor.checks.rhythms import is_steady
from breathcam.monitor.region import Region, Roi, explained
from breathcam.monitor.view import View

PEOPLE, MACHINES = 4, 6  # defined: places that are remembered
MARGIN = 0.06  # defined, of the picture, around a machine's series: a cell and a half
ALIKE = 0.35  # fitted: the share of a machine's series that a waveform explains
RATE_BIN = 0.04  # defined: the model's rates are a bin of 5 % apart
UNSTEADY_S = 40  # defined: longer than one passer-by stays in the window


@dataclass
class Machine:
    roi: Roi
    rate: float
    series: Array  # marks those that it moves
    steady_t: int
    steady_s: int = 1

    def is_still_one(self, view: View) -> bool:
        """The longer it was steady, the longer it may falter. So a sleeper who was steady by
        chance is soon back."""
        if len(self.series) != len(view.cells.places):  # another sensor has joined
            return False
        if any(is_steady(view, self.roi, self.rate, n) for n in (STEPS, RECENT)):
            self.steady_t, self.steady_s = view.t, self.steady_s + 1
        return view.t - self.steady_t < min(UNSTEADY_S, 2 * self.steady_s)


class Distractors:
    def __init__(self) -> None:
        self.people: list[Array] = []
        self.machines: list[Machine] = []

    def note_person(self, place: Array) -> None:
        self.people = [*self.people, place][-PEOPLE:]

    def note_machine(self, view: View, roi: Roi, rate: float, known: Machine | None) -> Machine:
        """A `known` one only grows, since its first series show best whether it is still steady."""
        series = roi.near(view.cells.places, MARGIN, whole=True)
        if known:
            known.series |= series
            return known
        self.machines = [*self.machines, Machine(roi, rate, series, view.t)][-MACHINES:]
        return self.machines[-1]

    def machine_of(self, context: CheckContext) -> Machine | None:
        """The known machine whose rhythm this is, in cells too noisy to look steady."""
        view, waveform = context.view, context.output.waveform
        alike = (one for one in self.machines if explained(one.roi.signal(view), waveform) > ALIKE)
        return next(alike, None)

    def has_rate(self, rate: float) -> bool:
        """Whether a machine keeps this rate now."""
        return any(abs(rate / machine.rate - 1) < RATE_BIN for machine in self.machines)

    def narrow(self, view: View, within: Array, region: Region | None) -> Array:
        """A zone's series, less the machines' and those nearer to another person than to ours."""
        places, own = view.cells.places, within.copy()
        self.machines = [machine for machine in self.machines if machine.is_still_one(view)]
        for machine in self.machines:
            own &= ~machine.series
        if region and self.people:
            own &= nearest(np.array([region.roi.centre, *self.people]), places) == 0
        return own if own.any() else within


def nearest(centres: Array, places: Array) -> Array:
    return np.linalg.norm(places[:, None, :2] - centres, axis=2).argmin(1)
