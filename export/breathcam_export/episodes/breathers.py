"""Who is in an episode, how they breathe, and what they do."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from breathcam.frame import Array
from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import Curve, Recording, Span, breathe, with_pattern
from breathcam.simulator.noise import log_uniform, wander
from breathcam.simulator.person import Person, act
from breathcam.simulator.stage import Placement
from breathcam_export.data.clips import load_waveforms
from breathcam_export.data.simulation import people
from breathcam_export.episodes.material import Material

LONG_S = 16  # a pause that must raise the alarm
QUIET_S = 180  # an episode that is longer may be of quiet sleep
RATES = (8, 62), (5, 9), (55, 80)  # the usual, and those that a sway or a machine has
PATTERN_SHARES = np.repeat([1 / 12, 1 / 4], 3)  # most sleepers have one of the first three anyway


@dataclass
class Breather:
    person: Person
    placement: Placement
    tags: list[str]
    # What is drawn: one figure, or one for each way in which they lie, and parts of their bedding.
    figures: list[tuple[Person, Placement]] = field(default_factory=list)
    handled: list[Span] = field(default_factory=list)  # when someone's arms are over them
    hidden: list[Span] = field(default_factory=list)

    @property
    def long_pauses(self) -> list[Span]:
        return _long_pauses(self.person.curve)


@dataclass(frozen=True)
class Casting:
    rng: Generator
    seconds: int
    material: Material
    thermal: bool = False
    ventilated: bool = False
    under_bedding: bool = False  # they can turn, but cannot come or go

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def sleeper(
        self,
        placement: Placement,
        depth: float = 1.0,
        rate: float | None = None,
        still: bool = False,
    ) -> Breather:
        """`depth` scales their breaths. One who is `still` neither moves nor leaves."""
        rng, tags = self.rng, list[str]()
        curve = self._curve(rate, tags)
        moves = {} if still else self._moves(curve, tags)
        sway = log_uniform(rng, 0.03, 0.5) if self.chance(0.85) else log_uniform(rng, 0.5, 2)
        person = act(rng, curve, sway=sway, pulse=log_uniform(rng, 0.01, 0.16), **moves)  # type: ignore[arg-type]
        person = replace(person, pulse=person.pulse + self._stirrings(curve, tags))
        breather = Breather(person, placement, tags, [(scaled(person, depth), placement)])
        if "lifted" in tags:
            edges = np.ravel(moves["absences"])
            breather.handled = [(t - rng.uniform(2, 7), t + rng.uniform(2, 7)) for t in edges]
        if self.under_bedding:
            return breather
        if moves.get("turns") and self.chance(0.6):
            self._turn_over(breather, moves["turns"][0], depth)
        elif not still and self.chance(0.06):
            self._cover(breather, depth)
        elif self.chance(0.15):
            self._add_bedding(breather, depth)
        return breather

    def awake(self, placement: Placement) -> Breather:
        """Before the sensor, with uneven breaths and a head that is never still."""
        rng, real = self.rng, self._recording(0.5)
        rate, unevenness = log_uniform(rng, 9, 36), log_uniform(rng, 0.05, 0.3)
        curve = breathe(rng, self.seconds + 2, rate, unevenness, real=real)
        starts = rng.uniform(-1, self.seconds, rng.integers(5))
        twitches = [(at, at + log_uniform(rng, 0.5, 2)) for at in starts]
        absences = [(rng.uniform(20, self.seconds), 1e4)] * self.chance(0.3)
        sway = log_uniform(rng, 0.2, 2)
        person = act(rng, curve, sway=sway, twitches=twitches, absences=absences)
        return Breather(person, placement, ["awake"], [(person, placement)])

    def visitor(self, placement: Placement, depth: float) -> Breather:
        """Comes, stays for a while, and goes."""
        rng = self.rng
        comes = rng.uniform(5, self.seconds - 25)
        curve = breathe(rng, self.seconds + 2, log_uniform(rng, 10, 24), rng.uniform(0.04, 0.2))
        absences = [(-1e4, comes), (comes + log_uniform(rng, 12, 120), 1e4)]
        person = act(rng, curve, sway=log_uniform(rng, 0.1, 1.5), absences=absences)
        return Breather(person, placement, ["visitor"], [(scaled(person, depth), placement)])

    def limb(self) -> Person:
        """A pulse with no chest."""
        rng = self.rng
        curve = breathe(rng, self.seconds + 2, rng.uniform(45, 110), log_uniform(rng, 0.01, 0.08))
        return act(rng, curve, sway=log_uniform(rng, 0.1, 2), pulse=0)

    def _recording(self, probability: float) -> Recording | None:
        real = self.material.breaths(self.thermal)
        return (
            real[int(self.rng.integers(len(real)))] if real and self.chance(probability) else None
        )

    def _curve(self, rate: float | None, tags: list[str]) -> Curve:
        rng, seconds, real = self.rng, self.seconds + 2, self._recording(0.3)
        if not (rate or self.ventilated):
            if self.material.nights and self.chance(0.07):
                tags.append("real_night")
                return people.night_sleeper(
                    rng, seconds, load_waveforms(self.material.nights)
                ).curve
            if self.chance(0.06):
                tags.append(pattern := str(rng.choice(PATTERNS, p=PATTERN_SHARES)))
                return with_pattern(rng, seconds, pattern, real)
        rate = rate or log_uniform(rng, *RATES[rng.choice(3, p=[0.82, 0.07, 0.11])])
        pauses = self._pauses(rate, tags)
        if self.ventilated:
            return breathe(rng, seconds, rate, log_uniform(rng, 0.0005, 0.01), pauses)
        sighs = [
            (at, at + rng.uniform(0, max(0, 8 - 60 / rate)) * self.chance(0.6))
            for at in rng.uniform(5, seconds, rng.integers(1, 4) * self.chance(0.3))
            if not any(start - 15 < at < end + 5 for start, end in pauses)
        ]
        if self.seconds > QUIET_S and self.chance(0.5):
            # For minutes on end it can be nearly as even as a machine.
            tags.append("quiet_sleep")
            return breathe(rng, seconds, rate, log_uniform(rng, 0.01, 0.04), pauses, real)
        curve = breathe(rng, seconds, rate, log_uniform(rng, 0.015, 0.28), pauses, real, sighs)
        depth = np.exp(rng.uniform(0, 0.3) * self.chance(0.5) * wander(rng, curve.t, 0.04))
        if self.chance(0.12 if "pause" in tags else 0.45):
            tags.append("shallow")
            falls = [rng.uniform(15, seconds - 20), log_uniform(rng, 1, 25), rng.uniform(10, 60), 4]
            least = rng.uniform(0.17, 0.55)
            depth *= np.interp(curve.t, np.cumsum(falls), [1, least, least, 1])
        return replace(curve, volume=(curve.volume * depth).astype(np.float32))

    def _pauses(self, rate: float, tags: list[str]) -> list[Span]:
        rng, pauses = self.rng, list[Span]()
        stops_at = float(self.seconds)
        if self.chance(0.5):
            tags.append("pause")
            stops_at = rng.uniform(8, 20) if self.chance(0.12) else rng.uniform(20, stops_at - 24)
            lasts_s = log_uniform(rng, 18, self.seconds) if self.chance(0.9) else rng.uniform(9, 18)
            pauses.append((stops_at, stops_at + lasts_s))
        if self.chance(0.1 if pauses else 0.25):
            tags.append("periodic")
            at, longest_s = rng.uniform(10, 50), rng.uniform(4, 11.5)
            while at < stops_at - 12 - 120 / rate:
                pauses.append((at, at + rng.uniform(0.5, 1) * longest_s))
                at = pauses[-1][1] + (rng.integers(1, 12) + 0.5) * 60 / rate
        return pauses

    def _moves(self, curve: Curve, tags: list[str]) -> dict[str, list[Span]]:
        rng, seconds, pauses = self.rng, self.seconds, _long_pauses(curve)

        def spans(probability: float, shortest_s: float, longest_s: float) -> list[Span]:
            starts = rng.uniform(0, seconds, rng.integers(1, 3) * self.chance(probability))
            return [(at, at + log_uniform(rng, shortest_s, longest_s)) for at in starts]

        turns, absences = spans(0.08 if pauses else 0.35, 1.5, 8), []
        if pauses and self.chance(0.25):
            tags.append("turn_then_pause")
            end = pauses[0][0] + rng.uniform(-6, 3)
            turns.append((end - log_uniform(rng, 1.5, 6), end))
        if self.under_bedding:
            return {"twitches": spans(0.3, 0.4, 2), "turns": turns}
        if self.chance(0.07 if pauses else 0.4):
            tags.append("leaves")
            at = rng.uniform(18, seconds - 20)
            absences.append((at, at + rng.uniform(25, 200)))
        elif self.chance(0.12):
            tags.append("arrives")
            absences.append((-1e4, rng.uniform(3, 0.5 * seconds)))
        tags += ["lifted"] * (bool(absences) and self.chance(0.4))
        return {"twitches": spans(0.3, 0.4, 2), "turns": turns, "absences": absences}

    def _stirrings(self, curve: Curve, tags: list[str]) -> Array:
        """What moves a chest and is no breath."""
        rng, t, pauses = self.rng, curve.t, _long_pauses(curve)
        added = np.zeros_like(t)
        if self.chance(0.1 if pauses else 0.03):
            tags.append("hiccups")
            first = pauses[0][0] + rng.uniform(-15, 5) if pauses else rng.uniform(0, self.seconds)
            apart = log_uniform(rng, 1.5, 6) * np.exp(
                rng.uniform(0.05, 0.35) * rng.normal(size=100)
            )
            jerks = (t[:, None] - first - np.cumsum(apart)) / rng.uniform(0.08, 0.22)
            added += log_uniform(rng, 0.6, 4) * np.exp(-np.minimum(jerks**2, 50)).sum(1)
        for start, end in pauses[: self.chance(0.2)]:
            tags.append("settles")
            sunk = 1 - np.exp(-np.maximum(t - start, 0) / log_uniform(rng, 2, 20))
            added -= log_uniform(rng, 0.3, 3) * sunk * np.interp(t, [end, end + 4], [1, 0])
        return added

    def _turn_over(self, breather: Breather, turn: Span, depth: float) -> None:
        """Halfway through the turn they become another figure, which looks and moves otherwise."""
        rng, placement = self.rng, breather.placement
        x, y = np.array([placement.x, placement.y]) + rng.normal(
            0, 0.35 * min(placement.radius, 0.2), 2
        )
        moved = replace(placement, x=x, y=y, angle=placement.angle + rng.normal(0, 0.25))
        _switch(breather, sum(turn) / 2, moved, depth * log_uniform(rng, 0.45, 1.8))
        breather.tags.append("turns_over")

    def _cover(self, breather: Breather, depth: float) -> None:
        rng, placement = self.rng, breather.placement
        at, shows = rng.uniform(20, self.seconds - 15), self.chance(0.6)
        blanket = replace(placement, radius=1.15 * placement.radius)
        _switch(breather, at, blanket, depth * rng.uniform(0.35, 1) * shows)
        breather.handled.append((at - rng.uniform(2, 5), at + rng.uniform(2, 5)))
        breather.hidden = [] if shows else [(at, float(self.seconds))]
        breather.tags.append("covered")

    def _add_bedding(self, breather: Breather, depth: float) -> None:
        """Cloth some way off, which their breaths pull at a little later."""
        rng, person, placement = self.rng, breather.person, breather.placement
        t, volume = person.curve.t, person.curve.volume
        late = np.interp(t - rng.uniform(0, 1), t, volume).clip(0) ** log_uniform(rng, 0.6, 2)
        cloth = act(rng, replace(person.curve, volume=late * person.there), pulse=0)
        away = (placement.radius + rng.uniform(0.05, 0.3)) * np.exp(2j * np.pi * rng.random())
        x, y = np.clip([placement.x + away.real, placement.y + away.imag], 0.05, 0.95)
        place = Placement(x, y, rng.uniform(0.04, 0.1), rng.uniform(-3, 3))
        breather.figures.insert(0, (scaled(cloth, depth * log_uniform(rng, 0.2, 1)), place))
        breather.tags.append("bedding")


def scaled(person: Person, depth: float) -> Person:
    curve = replace(person.curve, volume=person.curve.volume * depth)
    return replace(person, curve=curve, pulse=person.pulse * depth, sway=person.sway * depth)


def _switch(breather: Breather, at: float, placement: Placement, depth: float) -> None:
    (before, old_seat), person = breather.figures[0], breather.person
    later = person.curve.t >= at
    breather.figures = [
        (replace(before, there=person.there & ~later), old_seat),
        (replace(scaled(person, depth), there=person.there & later), placement),
    ]


def _long_pauses(curve: Curve) -> list[Span]:
    return [(start, end) for start, end in curve.pauses() if end - start > LONG_S]
