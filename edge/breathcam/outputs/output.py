"""What every output offers, and what it may know of the unit."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from breathcam.errors import InputError
from breathcam.frame import Array, Frame
from breathcam.reading import REASONS, Reading
from breathcam.text.files import read_text

log = logging.getLogger(__name__)

STALE_S = 5.0  # a reading that waited longer must not be passed on as if it were live


@dataclass
class Unit:
    device: str
    zones: tuple[str, ...]
    state_dir: Path
    real_time: bool = True  # False for a file that is read as fast as possible
    boxes: dict[str, tuple[float, float, float, float]] = field(default_factory=dict)
    waveform: bool = False
    duration_s: float | None = None
    no_rate_after: float = 60
    optional: tuple[str, ...] = ()  # zones that need a rate only once they have had one
    health: Callable[[], dict[str, object]] = dict
    # Kept up to date by the loop.
    frame: Frame | None = None
    places: dict[str, Array] = field(default_factory=dict)


class Output:
    """`write`, `idle` and `close` run in the output's own thread, so they may block."""

    name = ""
    patient = False  # a file that is read unpaced waits for this output rather than skip it
    finished = False  # nobody listens any more
    failure: str | None = None  # readings were lost for good

    def open(self) -> None:
        """Raise InputError for what will never work."""

    def probe(self) -> str:
        """For `doctor`: try the output without leaving a trace, and say what was found."""
        return "ready"

    def write(self, reading: Reading, waited_s: float) -> None:
        raise NotImplementedError

    def idle(self) -> None:
        """Called after each write, and a few times a second between them."""

    def health(self) -> dict[str, int]:
        return {}

    def close(self) -> None:
        pass


class Trouble:
    """Logs each problem once, and its end, so that months of retries do not fill the journal."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._said: set[str] = set()

    def report(self, problem: str) -> None:
        if problem not in self._said and len(self._said) < 20:
            self._said.add(problem)
            log.warning("%s: %s", self._name, problem)

    def clear(self) -> None:
        if self._said:
            self._said.clear()
            log.info("%s works again", self._name)


def explain(reading: Reading) -> str:
    """Why there is no rate, and for how long, in plain sentences. Empty if there is one."""
    why = REASONS.get(reading.reason or "", "")
    waited_s = reading.t if reading.since_rate is None else reading.since_rate
    return f"No rate for {waited_s:.0f} s. {why}" if reading.no_rate else why


def credential(name: str) -> Path | None:
    """The file that systemd's LoadCredential= provides under this name, unless it is empty."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    path = Path(folder, name) if folder else None
    return path if path and path.is_file() and path.stat().st_size else None


def read_secret(given: str | None, credential_name: str) -> str | None:
    path = Path(given) if given else credential(credential_name)
    if path is None:
        return None
    secret = read_text(path, 4096).strip("\n")
    if not secret or "\n" in secret or "\ufffd" in secret:
        raise InputError(f"{path} must hold the secret alone, on one line, saved as UTF-8")
    return secret


def check_writable(path: Path) -> None:
    if path.is_dir():
        problem = "it is a folder"
    elif not path.parent.is_dir():
        problem = f"there is no folder {path.parent}"
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        problem = "permission denied"
    else:
        return
    raise InputError(f"cannot write {path}: {problem}; choose another path")
