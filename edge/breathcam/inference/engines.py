"""The cache of TensorRT engines. An engine is trusted only once it agrees with onnxruntime."""

from __future__ import annotations  # else they load numpy.random, 2 MB that few units need

import hashlib
import logging
from functools import partial
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.features.cells.shortlist import shortlist
from breathcam.features.front_ends import CELLS, as_batch
from breathcam.features.series import RECENT, STEP_HZ, STEPS, gather
from breathcam.frame import Array
from breathcam.inference.backend import Backend
from breathcam.inference.model import Card, Model, ModelOutput
from breathcam.inference.tensorrt import Gpu, TensorRT, build_engine
from breathcam.service.notify import slow_start
from breathcam.text.files import write_bytes
from breathcam.text.names import default_state_dir

log = logging.getLogger(__name__)

TRIAL_RATES = (7, 12, 18, 27, 40, 65, 0)  # 0 is an empty room
RATE_TOLERANCE = 0.02
CHANCE_TOLERANCE = 0.1
WAVE_TOLERANCE = 0.2


def engine_path(gpu: Gpu, model: Model, state_dir: Path | None) -> Path:
    machine = hashlib.sha256(gpu.identity.encode()).hexdigest()[:16]
    return (state_dir or default_state_dir()) / "engines" / f"{machine}-{model.sha256[:16]}.engine"


def open_tensorrt(model: Model, reference: Backend, state_dir: Path | None) -> TensorRT:
    gpu = Gpu()
    path = engine_path(gpu, model, state_dir)
    if plan := _load(path):
        try:
            return _proven(TensorRT(gpu, model, plan), reference, model.card)
        except InputError as error:
            log.warning("the cached engine is of no use (%s)", error)

    log.info("building a TensorRT engine, which can take minutes")
    timings_path = path.with_name(f"{path.name.partition('-')[0]}.timings")
    with slow_start("building a TensorRT engine"):
        plan, timings = build_engine(gpu, model, _load(timings_path))
    _store(timings_path, timings)
    backend = _proven(TensorRT(gpu, model, plan), reference, model.card)
    _store(path, plan)
    return backend


def _load(path: Path) -> bytes:
    """Empty if the file is absent or cut: TensorRT may crash on a damaged one."""
    try:
        data = path.read_bytes()
    except OSError:
        return b""
    return data[32:] if hashlib.sha256(data[32:]).digest() == data[:32] else b""


def _store(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, hashlib.sha256(data).digest() + data)
    except (OSError, InputError) as error:
        log.warning("the engine will be built again at the next start: %s", error)


def trial_inputs(card: Card) -> dict[str, Array]:
    """Windows in which something breathes clearly, so that rounding decides nothing."""
    rng = np.random.default_rng(0)
    make = _cell_trial if card.front_end == CELLS else partial(_signal_trial, card)
    return as_batch([make(rng, rate) for rate in TRIAL_RATES])


def _breaths(rng: np.random.Generator, rate: float, steps: int, hz: float) -> Array:
    return np.sin(2 * np.pi * np.cumsum(1 + 0.1 * rng.standard_normal(steps)) * rate / 60 / hz)


def _cell_trial(rng: np.random.Generator, rate: float) -> dict[str, Array]:
    places = np.c_[rng.random((100, 2)), np.zeros(100)].astype(np.float32)
    patch = np.exp(-30 * ((places[:, :2] - 0.5) ** 2).sum(1, keepdims=True))
    position = 0.3 * patch * _breaths(rng, rate, STEPS + 1, STEP_HZ)
    series = np.diff(position + 0.005 * rng.standard_normal(position.shape)).astype(np.float32)
    return shortlist(gather(series, places, np.ones(STEPS, np.float32)))._asdict()


def _signal_trial(card: Card, rng: np.random.Generator, rate: float) -> dict[str, Array]:
    """The other front ends give signals whose last axis is 32 s, and a few plain numbers."""
    inputs = {name: np.ones(shape, np.float32) for name, shape in card.inputs.items()}
    for values in (values for values in inputs.values() if values.ndim > 1):
        steps = values.shape[-1]
        values *= _breaths(rng, rate / 2, steps, steps * STEP_HZ / RECENT)  # within every range
        values *= rng.uniform(0.3, 1, (*values.shape[:-1], 1))
    return inputs


def _proven(backend: TensorRT, reference: Backend, card: Card) -> TensorRT:
    try:
        inputs = trial_inputs(card)
        ours, theirs = (ModelOutput._make(b.run(inputs)) for b in (backend, reference))
        breathing = np.array(TRIAL_RATES) > 0
        gaps = {
            "rate": np.abs(ours.rate / theirs.rate - 1)[breathing].max() / RATE_TOLERANCE,
            "waveform": np.abs(np.abs(ours.waveform) - np.abs(theirs.waveform)).mean()
            / WAVE_TOLERANCE,
            "presence": np.abs(ours.presence - theirs.presence).max() / CHANCE_TOLERANCE,
        }
        for name in ("states", "confidence", "spread", "pattern"):
            gap = np.abs(getattr(ours, name) - getattr(theirs, name))[breathing]
            gaps[name] = gap.mean() / CHANCE_TOLERANCE
        for name, gap in gaps.items():
            if not gap <= 1:  # NaN too
                raise InputError(f"the engine's {name} differs from onnxruntime's")
    except BaseException:
        backend.close()
        raise
    return backend
