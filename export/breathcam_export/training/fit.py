"""One training loop for every network: seeded, resumable, and spread by torchrun."""

import ctypes
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from breathcam.errors import InputError, reason
from breathcam.frame import Array
from breathcam.inference.model import too_old
from breathcam.text.files import replacing
from breathcam.text.progress import track
from breathcam_export.recipe import Recipe
from breathcam_export.training import gpu

Batch = dict[str, Tensor]

ROWS = {"cpu": 128, "cuda": 2048}  # that are asked at a time
LEARNING_RATE = 4e-3
CHECKPOINT_S = 30
FORMATS = (1, 2, 3)  # from 2, a teacher or a student names its front end; 3 has further sizes


class _Objective(nn.Module):
    """DDP synchronises only what is computed inside the forward pass of the module it wraps."""

    def __init__(self, model: nn.Module, loss: Callable[[Batch], Tensor]) -> None:
        super().__init__()
        self.model, self.loss = model, loss

    def forward(self, batch: Batch) -> Tensor:
        return self.loss(batch)


@contextmanager
def joined() -> Iterator[None]:
    """Under torchrun, meet the other processes."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield
        return
    distributed.init_process_group("gloo", timeout=timedelta(hours=2))
    try:
        yield
    finally:
        distributed.destroy_process_group()


def rank() -> int:
    return distributed.get_rank() if distributed.is_initialized() else 0


@contextmanager
def first_rank_first() -> Iterator[None]:
    """The first process on each machine makes a file, and the others then find it."""
    waits = distributed.is_initialized() and os.environ.get("LOCAL_RANK", "0") != "0"
    if waits:
        distributed.barrier()
    yield
    if distributed.is_initialized() and not waits:
        distributed.barrier()


def take(data: Mapping[str, Array], rows: Array | slice, device: str = "cpu") -> Batch:
    return {key: torch.from_numpy(values[rows]).to(device).float() for key, values in data.items()}


def apply(
    function: Callable[[Batch], Batch],
    data: Mapping[str, Array],
    label: str,
    batch: int | None = None,
    device: str = "cpu",
) -> dict[str, Array]:
    """Run a function over all the data, without gradients. Signals are kept in 16 bits."""
    count, batch = len(next(iter(data.values()))), batch or ROWS[device]
    results: dict[str, Array] = {}
    with torch.no_grad():
        starts = range(0, count, batch)
        for start in track(starts, label, len(starts)):
            rows = slice(start, start + batch)
            for key, values in function(take(data, rows, device)).items():
                if key not in results:
                    dtype = np.float16 if values.ndim > 1 else np.float32
                    results[key] = np.empty((count, *values.shape[1:]), dtype)
                results[key][rows] = values.cpu().numpy()
    return results


def fit(
    model: nn.Module,
    loss: Callable[[Batch], Tensor],
    data: Mapping[str, Array],
    *,
    steps: int,
    seed: int,
    checkpoint: Path,
    learning_rate: float = LEARNING_RATE,
    partly: bool = False,
    batch: int = Recipe.batch,
    device: str = "cpu",
) -> None:
    """Train, going on from the checkpoint if there is one. Each step depends on the seed and
    its own number alone, so a resumed run on the CPU ends exactly where an unbroken one would.

    `partly` says that the loss leaves some parameters out, which DDP must be told.
    """
    objective: nn.Module = _Objective(model, loss)
    if distributed.is_initialized():
        objective = DistributedDataParallel(objective, find_unused_parameters=partly)

    def learn(rows: Batch) -> None:
        optimiser.zero_grad()
        objective(rows).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimiser.step()

    model.train()
    _keep_freed_memory()
    torch.set_flush_denormal(True)  # which are many times slower, and of no account
    with gpu.visiting(device, model):
        rate, on_gpu = torch.zeros((), device=device), device != "cpu"
        optimiser = torch.optim.AdamW(
            model.parameters(), rate, weight_decay=0.02, fused=True, capturable=on_gpu
        )
        numbers = range(_resume(checkpoint, model, optimiser), steps)
        optimiser.param_groups[0]["lr"] = rate  # loading made a copy
        run, count = gpu.Replayed(learn) if on_gpu else learn, len(next(iter(data.values())))
        saved_at = time.monotonic()
        for step in numbers if rank() else track(numbers, checkpoint.stem, len(numbers)):
            rng = np.random.default_rng([seed, step, rank()])
            torch.manual_seed(rng.integers(2**31))
            warm_up, left = (step + 1) / (0.03 * steps + 1), (steps - step) / (0.6 * steps)
            rate.fill_(learning_rate * min(1, warm_up, left))
            run(take(data, rng.integers(count, size=batch), device))
            if not rank() and (step + 1 == steps or time.monotonic() - saved_at > CHECKPOINT_S):
                _keep(checkpoint, model, optimiser, step + 1)
                saved_at = time.monotonic()
    torch.set_flush_denormal(False)
    model.eval()


def _resume(checkpoint: Path, model: nn.Module, optimiser: torch.optim.Optimizer) -> int:
    """The steps that are done, on whichever device."""
    if not checkpoint.exists():
        return 0
    saved, own = load(checkpoint), optimiser.state_dict()
    load_weights(model, saved["model"], checkpoint)
    optimiser.load_state_dict(own | {"state": saved["optimiser"]["state"]})
    return saved["step"]


def load_weights(model: nn.Module, weights: dict[str, Any], path: Path) -> None:
    try:
        model.load_state_dict(weights)
    except RuntimeError as error:  # its layers had other sizes
        raise too_old(path) from error


def _keep(checkpoint: Path, model: nn.Module, optimiser: torch.optim.Optimizer, step: int) -> None:
    if not all(weights.isfinite().all() for weights in model.parameters()):
        raise InputError(f"{checkpoint.stem} diverged before step {step}; try another --seed")
    state = {"model": model.state_dict(), "optimiser": optimiser.state_dict()}
    save(checkpoint, state | {"step": step})


def _keep_freed_memory() -> None:
    """Else glibc gives it back at each step, and faulting it in again takes a fifth of the time."""
    with suppress(OSError, AttributeError, TypeError):
        libc, trim_threshold, mmap_threshold = ctypes.CDLL(None), -1, -3
        libc.mallopt(trim_threshold, 2**29)
        libc.mallopt(mmap_threshold, 2**25)


def save(path: Path, contents: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        torch.save({"format": 1} | contents, temporary)


def load(path: Path) -> dict[str, Any]:
    try:
        contents = torch.load(path, "cpu", weights_only=True)
    except (OSError, RuntimeError, EOFError, KeyError, IndexError, pickle.UnpicklingError) as error:
        raise InputError(f"cannot read the checkpoint {path}: {reason(error)[:80]}") from error
    if not isinstance(contents, dict) or contents.get("format") not in FORMATS:
        raise InputError(f"{path} is not a checkpoint of this version of breathcam-export")
    return contents
