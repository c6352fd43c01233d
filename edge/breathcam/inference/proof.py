"""Proves a back end against another, on windows in which something breathes clearly."""

from __future__ import annotations  # else they load numpy.random, 2 MB that few units need

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.inference.backend import Backend
from breathcam.inference.model import Card, ModelOutput

TRIAL_RATES = (7, 12, 18, 27, 40, 65, 0)  # 0 is an empty room
RATE_TOLERANCE = 0.02
CHANCE_TOLERANCE = 0.1
WAVE_TOLERANCE = 0.2


def prove(backend: Backend, reference: Backend, card: Card) -> None:
    inputs = trial_inputs(card)
    ours, theirs = (ModelOutput._make(b.run(inputs)) for b in (backend, reference))
    breathing = np.array(TRIAL_RATES) > 0
    # A waveform may come either way up, but only as a whole.
    up, down = (np.abs(ours.waveform - sign * theirs.waveform).mean(1) for sign in (1, -1))
    gaps = {
        "rate": np.abs(ours.rate / theirs.rate - 1)[breathing].max() / RATE_TOLERANCE,
        "waveform": np.minimum(up, down)[breathing].max() / WAVE_TOLERANCE,
        "presence": np.abs(ours.presence - theirs.presence).max() / CHANCE_TOLERANCE,
    }
    for name in ("states", "confidence", "spread", "pattern"):
        gap = np.abs(getattr(ours, name) - getattr(theirs, name))[breathing]
        gaps[name] = gap.mean() / CHANCE_TOLERANCE
    for name, gap in gaps.items():
        if not gap <= 1:  # NaN too
            raise InputError(f"the engine's {name} differs from onnxruntime's")


def trial_inputs(card: Card) -> dict[str, Array]:
    """Inputs with breathing so clear that rounding cannot change the answer."""
    rng = np.random.default_rng(0)
    make = _cell_trial if "series" in card.inputs else _signal_trial
    trials = [make(card, rng, rate) for rate in TRIAL_RATES]
    return {name: np.stack([trial[name] for trial in trials]) for name in card.inputs}


def _breaths(rng: np.random.Generator, rate: float, steps: int, hz: float) -> Array:
    return np.sin(2 * np.pi * np.cumsum(1 + 0.1 * rng.standard_normal(steps)) * rate / 60 / hz)


def _cell_trial(card: Card, rng: np.random.Generator, rate: float) -> dict[str, Array]:
    """Series of 64 s from places all over a picture, with a chest in its middle."""
    inputs = {name: np.zeros(shape, np.float32) for name, shape in card.inputs.items()}
    count, steps = card.inputs["series"]
    places = rng.normal(0.5, 0.2, (count, 2)).clip(0, 1)
    patch = np.exp(-30 * ((places - 0.5) ** 2).sum(1, keepdims=True))
    position = 0.3 * patch * _breaths(rng, rate, steps + 1, steps / 64)
    inputs["series"][:] = np.diff(position + 0.005 * rng.standard_normal(position.shape))
    inputs["traits"][:, :2], inputs["traits"][:, 5] = places, 1  # all calm
    inputs["steps"][:] = 1
    return inputs


def _signal_trial(card: Card, rng: np.random.Generator, rate: float) -> dict[str, Array]:
    """The other front ends give signals whose last axis is 32 s, and a few plain numbers."""
    inputs = {name: np.ones(shape, np.float32) for name, shape in card.inputs.items()}
    for values in (values for values in inputs.values() if values.ndim > 1):
        steps = values.shape[-1]
        values *= _breaths(rng, rate / 2, steps, steps / 32)  # within every range
        values *= rng.uniform(0.3, 1, (*values.shape[:-1], 1))
    return inputs
