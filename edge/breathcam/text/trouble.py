"""A part's present problem, for the log and for `health`."""

import logging

log = logging.getLogger(__name__)


class Trouble:
    """Logs each problem once, and its end, so that months of retries do not fill the journal."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._said: set[str] = set()
        self._current: list[str] = []

    def report(self, problem: str) -> None:
        self._current = [f"{self._name}: {problem}."]
        if problem not in self._said and len(self._said) < 20:
            self._said.add(problem)
            log.warning("%s: %s", self._name, problem)

    def clear(self) -> None:
        if self._said:
            self._said.clear()
            self._current = []
            log.info("%s works again", self._name)

    def problems(self) -> list[str]:
        return self._current
