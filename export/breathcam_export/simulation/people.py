"""The whole range of people that the model is trained on."""

from collections.abc import Sequence

from numpy.random import Generator

from breathcam.reading import PATTERNS
from breathcam.simulator.breathing import Recording, Span, breathe, with_pattern
from breathcam.simulator.noise import log_uniform
from breathcam.simulator.person import Person, act


def sometimes_real(rng: Generator, real: Sequence[Recording]) -> Recording | None:
    return real[int(rng.integers(len(real)))] if real and rng.random() < 0.3 else None


def random_rate(rng: Generator) -> float:
    return log_uniform(rng, 10, 45) if rng.random() < 0.35 else log_uniform(rng, 4.7, 84)


def random_person(rng: Generator, seconds: float, real: Sequence[Recording] = ()) -> Person:
    """Anyone doing anything: the spread that the model is trained on."""
    recording = sometimes_real(rng, real)
    story = rng.random()
    pattern = None
    if story < 0.27:
        pattern = PATTERNS[rng.integers(3, 6)]
        curve = with_pattern(rng, seconds, pattern, recording)
    else:
        start = rng.uniform(15, seconds)
        pauses = [(start, start + log_uniform(rng, 10, 80))] if story < 0.39 else []
        unevenness = log_uniform(rng, 0.015, 0.2)
        curve = breathe(rng, seconds, random_rate(rng), unevenness, pauses, recording)

    def spans(chance: float, shortest_s: float, longest_s: float) -> list[Span]:
        starts = rng.uniform(-2, seconds, rng.integers(1, 4) * (rng.random() < chance))
        return [(start, start + log_uniform(rng, shortest_s, longest_s)) for start in starts]

    start = rng.uniform(-40, seconds)
    return act(
        rng,
        curve,
        sway=log_uniform(rng, 0.02, 0.5) if rng.random() < 0.7 else log_uniform(rng, 0.5, 4),
        pulse=log_uniform(rng, 0.01, 0.15),
        twitches=spans(0.25, 0.4, 2),
        turns=spans(0.25, 1.5, 8),
        absences=[(start, start + rng.uniform(30, 120))] if rng.random() < 0.12 else [],
        pattern=pattern,
    )
