"""What a back end offers."""

from typing import Protocol

from breathcam.frame import Array

MAX_BATCH = 8


class Backend(Protocol):
    name: str
    note: str  # why this one, where `auto` chose

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        """One forward pass over up to MAX_BATCH zones. Outputs are in ModelOutput's order."""

    def close(self) -> None: ...
