"""The cache of TensorRT engines, and of failures to build one."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from breathcam.errors import InputError, reason
from breathcam.inference.backend import Backend
from breathcam.inference.model import Model
from breathcam.inference.proof import prove
from breathcam.inference.tensorrt import Gpu, TensorRT, build_engine
from breathcam.inference.weights import unquantise
from breathcam.text.files import write_bytes
from breathcam.text.names import default_state_dir

log = logging.getLogger(__name__)

# The ending of each kind of engine's file, and what is said of it.
AS_GIVEN, IN_FLOAT = ".engine", ".float.engine"
NOTES = {
    AS_GIVEN: "its engine agrees with onnxruntime",
    IN_FLOAT: "its engine runs in float, as INT8 would not build, and agrees with onnxruntime",
}


class Engines:
    """One model's, on this GPU. An engine is trusted only once it agrees with `reference`."""

    def __init__(self, model: Model, reference: Backend, state_dir: Path | None) -> None:
        self._gpu, self._model, self._reference = Gpu(), model, reference
        machine = hashlib.sha256(self._gpu.identity.encode()).hexdigest()[:16]
        self.folder = (state_dir or default_state_dir()) / "engines"
        self._name, self._timings = f"{machine}-{model.sha256[:16]}", f"{machine}.timings"
        self._kept: dict[str, bytes] = {}  # engines that could not be written to the folder

    def load(self) -> TensorRT | None:
        for kind in NOTES:
            if plan := self._read(self._name + kind):
                try:
                    return self._proven(plan, kind)
                except InputError as error:
                    log.warning("the cached engine is of no use (%s)", error)
        return None

    def build(self) -> TensorRT:
        log.info("building a TensorRT engine")
        self._write(f"{self._name}.failed", b"the process ended while it built an engine")
        try:
            backend = self._build_or_fall_back()
        except Exception as error:
            self._write(f"{self._name}.failed", reason(error).encode())
            raise
        except KeyboardInterrupt:
            self.forget_failure()
            raise
        self.forget_failure()
        return backend

    def failure(self) -> str:
        return self._read(f"{self._name}.failed").decode(errors="replace")

    def forget_failure(self) -> None:
        with suppress(OSError):
            (self.folder / f"{self._name}.failed").unlink()

    def _build_or_fall_back(self) -> TensorRT:
        """Falls back to float, since some versions have no INT8 kernel for a lone 1-D
        convolution."""
        model = self._model
        try:
            return self._build(model, AS_GIVEN)
        except Exception as error:
            if model.card.precision != "int8":
                raise
            log.warning("the INT8 engine failed (%s); trying float", reason(error))
        card = msgspec.structs.replace(model.card, precision="fp32")
        return self._build(replace(model, data=unquantise(model.data), card=card), IN_FLOAT)

    def _build(self, model: Model, kind: str) -> TensorRT:
        plan, timings = build_engine(self._gpu, model, self._read(self._timings))
        self._write(self._timings, timings)
        backend = self._proven(plan, kind)
        self._write(self._name + kind, plan)
        return backend

    def _proven(self, plan: bytes, kind: str) -> TensorRT:
        backend = TensorRT(self._gpu, self._model, plan)
        try:
            prove(backend, self._reference, self._model.card)
        except BaseException:
            backend.close()
            raise
        backend.note = NOTES[kind]
        return backend

    def _read(self, name: str) -> bytes:
        """Empty if the file is absent or cut: TensorRT may crash on a damaged one."""
        try:
            data = (self.folder / name).read_bytes()
        except OSError:
            return self._kept.get(name, b"")
        return data[32:] if hashlib.sha256(data[32:]).digest() == data[:32] else b""

    def _write(self, name: str, data: bytes) -> None:
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            write_bytes(self.folder / name, hashlib.sha256(data).digest() + data)
            if os.geteuid() == 0:  # what root builds by hand, the service must be able to replace
                owner = self.folder.parent.stat()
                for path in (self.folder, self.folder / name):
                    os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
        except (OSError, InputError) as error:
            if not self._kept:
                log.warning("the engine will be built again at the next start: %s", reason(error))
            self._kept[name] = data
