"""The one way to report a fault. It goes to the log, to `health` and to the page."""

import logging
from concurrent.futures import Future

log = logging.getLogger(__name__)

MAX_PROBLEMS = 20


class Faults:
    """What is wrong with one part. Each problem is logged once, and so is its end, so that months
    of retries do not fill the journal."""

    def __init__(self, name: str = "") -> None:
        self._name, self._logged = name, set[str]()
        self._lasting: list[str] = []
        self.present: str | None = None
        self.loss: str | None = None  # why readings were lost for good, if any were

    def report(self, problem: str, remedy: str = "") -> None:
        """The present problem, until the next or until `clear`. `remedy` is for the log alone."""
        self.present = problem
        if problem not in self._logged and len(self._logged) < MAX_PROBLEMS:
            self._logged.add(problem)
            log.warning("%s: %s%s", self._name, problem, remedy)

    def report_failure(self, done: "Future[None]") -> None:
        if error := done.exception():
            self.report(str(error))

    def clear(self) -> None:
        if self._logged:
            self._logged.clear()
            self.present = None
            log.info("%s works again", self._name)

    def note(self, sentence: str, urgent: bool = False) -> None:
        """A problem that lasts as long as the run."""
        if sentence not in self._lasting and len(self._lasting) < MAX_PROBLEMS * (1 + urgent):
            self._lasting.insert(0 if urgent else len(self._lasting), sentence)
            log.log(logging.ERROR if urgent else logging.WARNING, "%s", sentence)

    def problems(self) -> list[str]:
        present = self.present
        return self._lasting + ([f"{self._name}: {present}."] if present else [])
