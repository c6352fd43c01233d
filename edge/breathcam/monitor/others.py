"""What else has a rhythm in a zone, and is kept from the model so that it finds the person."""

from dataclasses import dataclass

import numpy as np

from breathcam.features.series import RECENT, STEPS
from breathcam.frame import Array
from breathcam.monitor.body import Body, Footprint, likeness
from breathcam.monitor.checks import mechanical
from breathcam.monitor.second import Second
from breathcam.monitor.view import View

PEOPLE, MACHINES = 4, 6  # places that are remembered
MARGIN = 0.06  # of the picture, around a machine's series: a cell and a half
ALIKE = 0.7  # share of a machine's series that a waveform explains; tuned
UNSTEADY_S = 40  # longer than one passer-by stays in the window


@dataclass
class Machine:
    footprint: Footprint
    rate: float
    series: Array  # marks those that it moves
    steady_t: int
    steady_s: int = 1

    def is_still_one(self, view: View) -> bool:
        """The longer it was steady, the longer it may falter. So a sleeper who was steady by
        chance is soon back."""
        if len(self.series) != len(view.cells.places):  # another sensor has joined
            return False
        if any(mechanical.is_steady(view, self.footprint, self.rate, n) for n in (STEPS, RECENT)):
            self.steady_t, self.steady_s = view.t, self.steady_s + 1
        return view.t - self.steady_t < min(UNSTEADY_S, 2 * self.steady_s)


class Others:
    def __init__(self) -> None:
        self.people: list[Array] = []
        self.machines: list[Machine] = []

    def note_person(self, place: Array) -> None:
        self.people = [*self.people, place][-PEOPLE:]

    def note_machine(self, view: View, footprint: Footprint, rate: float) -> Machine:
        series = footprint.near(view.cells.places, MARGIN, whole=True)
        self.machines = [*self.machines, Machine(footprint, rate, series, view.t)][-MACHINES:]
        return self.machines[-1]

    def is_machines(self, second: Second) -> bool:
        """Whether the rhythm is a known machine's, in cells too noisy to look steady."""
        signals = (machine.footprint.signal(second.view) for machine in self.machines)
        return any(likeness(signal, second.output.waveform) > ALIKE for signal in signals)

    def narrow(self, view: View, within: Array, body: Body | None) -> Array:
        """A zone's series, less the machines' and those nearer to another person than to ours."""
        places, own = view.cells.places, within.copy()
        self.machines = [machine for machine in self.machines if machine.is_still_one(view)]
        for machine in self.machines:
            own &= ~machine.series
        if body and self.people:
            own &= nearest(np.array([body.footprint.centre, *self.people]), places) == 0
        return own if own.any() else within


def nearest(centres: Array, places: Array) -> Array:
    return np.linalg.norm(places[:, None, :2] - centres, axis=2).argmin(1)
