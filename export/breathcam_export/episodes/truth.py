"""What really happened in an episode."""

import msgspec
import numpy as np

from breathcam.simulator.breathing import Span
from breathcam.simulator.person import Person
from breathcam_export.data.simulation.series import to_steps

ALARM_S = 20  # of a pause, by which its alarm is due
KNOWN_S = 15  # of breathing before it, without which nobody can know of them


class Body(msgspec.Struct):
    """One breather. Lists have a value for each second from 1, and `volume` for each step."""

    place: tuple[float, float]  # of the chest, in fractions of the picture
    radius: float
    volume: list[float]
    rate: list[float]  # over the last 32 s; 0 if they took no breath
    since_breath: list[float]  # since the end of the last one
    there: list[bool]
    moving: list[bool]
    pauses: list[Span]
    hidden: list[Span] = []  # under a cover that shows no breath

    @classmethod
    def of(cls, person: Person, place: tuple[float, float], radius: float, seconds: int) -> "Body":
        curve, times = person.curve, range(1, seconds + 1)
        at = [person.index(t) for t in times]
        since = curve.t - np.maximum.accumulate(curve.t * curve.active)
        moving = [bool(person.moving[person.index(t - 1) : person.index(t)].any()) for t in times]
        return cls(
            place,
            radius,
            to_steps(curve.volume).astype(float).round(3).tolist(),
            np.nan_to_num([person.rate(t) for t in times]).round(2).tolist(),
            since[at].round(2).tolist(),
            person.there[at].tolist(),
            moving,
            [(float(start), float(end)) for start, end in curve.pauses()],
        )


class Script(msgspec.Struct):
    seconds: int
    tags: list[str]  # the kinds of scene that it has
    bodies: list[Body] = []
    blind: list[Span] = []  # when the sensor could show no breath
    bustle: list[Span] = []  # when something large moves that is no breather
    cause: str = "not_found"  # the reason to give while there is no rate
    age: str = "adult"
    ventilated: bool = False

    def alarming(self) -> list[Span]:
        """The pauses that must raise the alarm: they are long enough, and lie in view."""
        return [
            (start, min(end, self.seconds))
            for body in self.bodies
            for start, end in body.pauses
            if min(end, self.seconds) - start > ALARM_S and not body.hidden
            if all(body.there[max(0, int(start) - KNOWN_S) : int(end)])
        ]
