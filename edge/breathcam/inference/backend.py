"""What a back end offers, and the choice of one."""

import logging
from pathlib import Path
from typing import Protocol

from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.inference.model import Model
from breathcam.inference.onnxruntime import OnnxRuntime

log = logging.getLogger(__name__)

BACKENDS = ("auto", "onnxruntime", "tensorrt")
MAX_BATCH = 8


class Backend(Protocol):
    name: str
    note: str  # why this one, where `auto` chose

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        """One forward pass over up to MAX_BATCH zones. Outputs are in ModelOutput's order."""

    def close(self) -> None: ...


def open_backend(model: Model, name: str = "auto", state_dir: Path | None = None) -> Backend:
    if name not in BACKENDS:
        raise InputError(f"unknown back end {name!r}; use one of: {', '.join(BACKENDS)}")
    reference = OnnxRuntime(model)
    if name == "onnxruntime":
        return reference
    from breathcam.inference.engines import open_tensorrt

    try:
        backend: Backend = open_tensorrt(model, reference, state_dir)
        backend.note = "its engine agrees with onnxruntime"
    except InputError as error:
        if name == "tensorrt":
            raise
        backend = reference
        absent = isinstance(error.__cause__, ModuleNotFoundError)
        backend.note = "TensorRT is not installed" if absent else f"TensorRT failed: {error}"
        if not absent:
            log.warning("back end: onnxruntime, because %s", backend.note)
            return backend
    log.info("back end: %s (%s)", backend.name, backend.note)
    return backend
