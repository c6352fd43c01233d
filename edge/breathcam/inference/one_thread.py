"""Lets several cameras share a GPU's back end, whose buffers belong to one thread."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from breathcam.frame import Array
from breathcam.inference.backend import Backend


class OneThread:
    def __init__(self, open_backend: Callable[[], Backend]) -> None:
        self._thread = ThreadPoolExecutor(1, "back end")
        self._backend = self._thread.submit(open_backend).result()
        self.name, self.note = self._backend.name, self._backend.note

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        outputs = self._thread.submit(self._backend.run, inputs).result()
        self.name, self.note = self._backend.name, self._backend.note
        return outputs

    def close(self) -> None:
        self._thread.submit(self._backend.close).result()
        self._thread.shutdown()
