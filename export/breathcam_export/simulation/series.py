"""Cell series made directly, with no pictures: the cheap bulk of the training data."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from breathcam.features.series import DISTANCE, MOTION, STEP_HZ, TEMPERATURE, grid_places
from breathcam.frame import Array
from breathcam.simulator.breathing import CURVE_HZ
from breathcam.simulator.noise import blob, gusts, hunting, log_uniform, smooth_field, wander, white
from breathcam.simulator.person import Person

GRID = (12, 16)
CELLS = 2 * GRID[0] * GRID[1]


def to_steps(values: Array) -> Array:
    """Average a person's timeline over each quarter second."""
    per_step = CURVE_HZ // STEP_HZ
    steps = len(values) // per_step
    return values[: steps * per_step].reshape(steps, per_step, *values.shape[1:]).mean(1)


def make_series(
    rng: Generator, people: Sequence[Person], seconds: int, close: bool = False
) -> tuple[Array, Array]:
    """Series (N, steps) and their places. With `close`, a body fills the picture."""
    t = (np.arange(seconds * STEP_HZ) + 0.5) / STEP_HZ
    kind = rng.choice([MOTION, TEMPERATURE, DISTANCE], p=[0.86, 0.07, 0.07])
    floor = log_uniform(rng, 0.001, 0.04)
    noise = floor * np.exp(rng.uniform(0.2, 0.8) * white(rng, CELLS, 1))

    position = np.zeros((CELLS, len(t)), np.float32)
    upheaval = np.zeros_like(position)  # change too large for a cell to follow
    for person in people:
        _add_person(rng, person, floor, position, upheaval, close)
    for distraction, chance, camera_only in DISTRACTIONS:
        if rng.random() < chance * (1 if people else 1.5) and (kind == MOTION or not camera_only):
            distraction(rng, t, floor, position, upheaval)

    if kind == MOTION and rng.random() < 0.6:
        position = _compress(rng, t, position, noise)
    else:
        position += noise * white(rng, *position.shape)
    series = np.diff(position, prepend=position[:, :1])
    drift = noise * log_uniform(rng, 0.003, 0.1 if kind == MOTION else 1)
    series += (drift + upheaval) * white(rng, *series.shape)
    if rng.random() < 0.2:  # frames come unevenly or are repeated
        series *= np.exp(rng.uniform(0.1, 0.5) * white(rng, len(t)))
    if rng.random() < 0.15:  # black, burnt-out or blank parts
        series *= np.where(_field(rng, 5) > rng.uniform(-0.5, 1), np.float32(0.01), 1)[:, None]
    return 3 * np.tanh(series / 3), np.tile(grid_places(*GRID, kind), (2, 1))


def _field(rng: Generator, grain: float) -> Array:
    return np.concatenate([smooth_field(rng, GRID, grain).ravel() for _ in "xy"])


def _region(rng: Generator, radius: float, centre: Array | None = None) -> Array:
    centre = rng.random(2) * GRID[::-1] - 0.5 if centre is None else centre
    return np.tile(blob(GRID, centre, radius * np.exp(0.3 * white(rng, 2))).ravel(), 2)


def _gains(rng: Generator) -> Array:
    """How each cell answers a movement: alike nearby, but scaled by the cell's texture."""
    direction = np.repeat(white(rng, 2), CELLS // 2)
    gains = direction + rng.uniform(0.2, 1.5) * _field(rng, log_uniform(rng, 1, 6))
    return gains * np.exp(0.5 * white(rng, CELLS))


def _add_person(
    rng: Generator, person: Person, floor: float, position: Array, upheaval: Array, close: bool
) -> None:
    centre = rng.uniform(0.1, 0.9, 2) * GRID[::-1]
    # An infant under a blanket fills two cells, and an adult close up fills them all.
    radius = log_uniform(rng, 0.45, 1.6) if rng.random() < 0.5 else log_uniform(rng, 1.6, 16)
    radius = rng.uniform(5, 20) if close else radius
    chest = _region(rng, radius, centre)
    body = _region(rng, radius * rng.uniform(1.2, 3), centre)
    clarity = (
        log_uniform(rng, 3, 15) if radius < 2 and rng.random() < 0.6 else log_uniform(rng, 3, 200)
    )
    size = min(3.0, floor * clarity / min(radius, 4) ** 0.5)
    size = log_uniform(rng, 0.3, 3) if close else size
    there = to_steps(person.there)
    t = np.arange(len(there)) / STEP_HZ

    # After a turn, other cells see the breathing, with other signs.
    turned = np.cumsum(np.abs(np.gradient(to_steps(person.shift), axis=0)).sum(1)) // 15
    poses = np.stack([_gains(rng) * chest for _ in range(3)], 1)
    poses = poses[:, :1] * rng.random() + poses
    poses *= size / (np.abs(poses).max(0) + 1e-9)
    pose = np.unique(np.maximum.accumulate(turned * ~to_steps(person.moving).astype(bool)),
                     return_inverse=True)[1] % 3  # fmt: skip
    volume = to_steps(person.curve.volume)
    position += poses[:, pose] * ((volume + to_steps(person.pulse)) * there).astype(np.float32)

    lag = np.gradient(volume) / (np.gradient(volume).std() + 1e-9)  # belly and chest differ
    sway = to_steps(person.sway)
    tremor = white(rng, len(t)) * log_uniform(rng, 0.005, 0.3 if rng.random() < 0.3 else 0.05)
    parts = [
        (_gains(rng) * chest * rng.uniform(0, 0.1), lag),
        (_gains(rng) * chest * 0.4, to_steps(person.pulse)),
        (_gains(rng) * body * 0.3, sway[:, 0]),
        (_gains(rng) * body * 0.3, sway[:, 1]),
        (poses[:, 0] / size, tremor),
    ]
    if rng.random() < 0.25:  # a hand or the head, busy on its own
        limb = _region(rng, 1, centre + 2 * radius * white(rng, 2))
        parts.append((_gains(rng) * limb * log_uniform(rng, 0.2, 3), gusts(rng, t)))
    gains, signals = (np.stack(part).astype(np.float32) for part in zip(*parts))
    position += size * gains.T @ (signals * there).astype(np.float32)

    step = np.clip(np.gradient(to_steps(person.shift), axis=0), -3, 3).astype(np.float32)
    reach = np.minimum(1, 2 * body) * (body > 0.05)
    position += np.stack([_gains(rng) * reach, _gains(rng) * reach], 1) @ step.cumsum(0).T / 2
    upheaval += np.outer(reach, 0.3 * np.abs(step).sum(1))


def _foliage(rng: Generator, t: Array, floor: float, position: Array, _: Array) -> None:
    region = _region(rng, log_uniform(rng, 0.7, 6)) * floor * log_uniform(rng, 1, 40)
    branches = rng.integers(1, 6)
    gains = np.stack([_gains(rng) * region for _ in range(branches)], 1)
    position += gains @ np.stack([gusts(rng, t) for _ in range(branches)])


def _drift(rng: Generator, t: Array, floor: float, position: Array, _: Array) -> None:
    """Shadows, a loose mount, a person who only sways."""
    gains = _gains(rng) * _region(rng, log_uniform(rng, 1, 20)) * floor * log_uniform(rng, 1, 60)
    position += np.outer(gains, wander(rng, t, log_uniform(rng, 0.02, 0.6)))


def _exposure(rng: Generator, t: Array, floor: float, position: Array, _: Array) -> None:
    """Unlike a body, it shows all over the picture, with no order in its signs."""
    gains = white(rng, CELLS) * np.exp(rng.uniform(0.3, 1) * white(rng, CELLS))
    position += np.outer(gains * min(0.03, floor * log_uniform(rng, 0.2, 6)), hunting(rng, t))


def _clock(rng: Generator, t: Array, _: float, position: Array, __: Array) -> None:
    """Burnt-in digits, whose changes repeat like a slow rhythm, or a blinking lamp."""
    centre = rng.random(2) * GRID[::-1] - 0.5
    if rng.random() < 0.85:
        centre[1] = rng.choice([0, GRID[0] - 1]) + rng.normal(0, 0.3)
    region = _region(rng, rng.uniform(0.4, 1), centre)
    cells = np.flatnonzero(region > 0.2)
    tick = t / rng.choice([1, 1, 1, 1, 0.5, 2]) * rng.uniform(0.99, 1.01) + rng.uniform(0, 60)
    tick += rng.uniform(0, 0.1) * wander(rng, t, 1)
    digits = rng.choice([10, 10, 10, 2])
    shared = white(rng, 2, digits)
    shared[0] += rng.choice([0, 1.5]) * (-1) ** np.arange(digits)
    jumps = white(rng, len(cells), 2) @ shared + rng.random() * white(rng, len(cells), digits)
    jumps *= region[cells, None] * log_uniform(rng, 0.03, 0.7)
    jumps -= jumps.mean(1, keepdims=True) * rng.choice([0, 1, 1])
    ticks = np.arange(int(tick.max()) + 2)
    shown = np.cumsum(jumps[:, ticks % digits] * np.exp(0.2 * white(rng, len(ticks))), 1)
    position[cells] += (shown[:, tick.astype(int)] + shown[:, (tick + 0.12).astype(int)]) / 2


def _traffic(rng: Generator, t: Array, _: float, position: Array, upheaval: Array) -> None:
    """Cars, passers-by or a hand, sometimes at nearly even intervals."""
    lane = _region(rng, log_uniform(rng, 1, 8))
    lane = lane * (lane > 0.2) * log_uniform(rng, 0.1, 2)
    delay = np.tile(np.arange(GRID[1]), CELLS // GRID[1])[:, None] * rng.uniform(-0.3, 0.3)
    times = np.cumsum(rng.gamma(rng.uniform(1, 4), log_uniform(rng, 0.7, 15), 60)) - 5
    pulses = np.exp(-(((t[:, None] - times) / log_uniform(rng, 0.2, 1.5)) ** 2))
    passing = pulses @ np.exp(0.5 * white(rng, len(times)))
    passing = lane[:, None] * np.interp(t - delay, t, passing).astype(np.float32)
    position += np.cumsum(passing * _gains(rng)[:, None], 1) * rng.random()
    upheaval += passing * rng.uniform(0.2, 1)


def _jolt(rng: Generator, t: Array, _: float, __: Array, upheaval: Array) -> None:
    """The switch to night vision, a lamp, a knock."""
    start = rng.integers(len(t))
    upheaval[:, start : start + rng.integers(1, 8)] += log_uniform(rng, 0.05, 1)


def _busy(rng: Generator, t: Array, floor: float, _: Array, upheaval: Array) -> None:
    """Spells in which an encoder reworks the whole picture."""
    for start in rng.integers(len(t), size=rng.integers(1, 6)):
        upheaval[:, start : start + rng.integers(3, 30)] += floor * log_uniform(rng, 0.2, 2)


DISTRACTIONS = (  # with its chance, and whether only cameras see it
    (_foliage, 0.15, False),
    (_drift, 0.15, False),
    (_drift, 0.1, False),
    (_traffic, 0.12, False),
    (_jolt, 0.1, False),
    (_exposure, 0.12, True),
    (_clock, 0.33, True),
    (_busy, 0.2, True),
)


def _compress(rng: Generator, t: Array, position: Array, noise: Array) -> Array:
    """A cheap encoder, once or twice: small changes wait, and each keyframe errs anew."""
    between = log_uniform(rng, 0.01, 0.5)
    position = position + between * noise * white(rng, *position.shape)
    for turn in range(rng.integers(1, 3)):
        gop_s = rng.choice([0.5, 1, 1.2, 1.6, 2, 2, 2.4, 3, 3, 4, 5, 8]) * rng.choice([1, 1.04])
        clock = t / gop_s + rng.random()
        key = clock.astype(int)
        first = np.searchsorted(key, key)
        # Between keyframes, change is coded only once it passes a threshold.
        quantum = noise * log_uniform(rng, 0.1, 8 if turn == 0 else 2)
        if rng.random() < 0.05:  # only keyframes show the breathing, whose rate is then ambiguous
            quantum = quantum * 30
        held = position[:, first]
        position = held + np.trunc((position - held) / quantum) * quantum

        errors = white(rng, CELLS, key[-1] + 1)
        if rng.random() < 0.4:  # the error of a still picture recurs
            cycle = np.arange(key[-1] + 1) % rng.integers(2, 6)
            errors = errors * rng.uniform(0.1, 1) + errors[:, cycle]
        error = errors[:, key]
        if rng.random() < 0.5:  # detail is lost at a keyframe and creeps back
            fade = np.exp(-(clock % 1) * log_uniform(rng, 0.5, 8)).astype(np.float32)
            error = error * rng.random() + white(rng, CELLS, 1) * fade * log_uniform(rng, 0.5, 4)
        position = position + error * noise * (log_uniform(rng, 0.2, 1) if turn else 1.5)
    # A keyframe falls inside a step, so the next step sees the rest of it.
    late = rng.uniform(0, 0.5) * (rng.random() < 0.6)
    position[:, 1:] = (1 - late) * position[:, 1:] + late * position[:, :-1]
    return position
