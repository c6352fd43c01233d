"""What every output offers."""

import os
from pathlib import Path

from breathcam.errors import InputError
from breathcam.outputs.unit import Unit
from breathcam.reading import REASONS, Reading
from breathcam.text.faults import Faults


class Output:
    """`write`, `idle` and `close` run in the output's own thread, so they may block."""

    patient = False  # a file that is read unpaced waits for this output rather than skip it
    traced = False  # it needs the `trace` of each reading
    finished = False  # nobody listens any more

    def __init__(self, name: str, *units: Unit) -> None:
        self.name, self.faults = name, Faults(name)
        self.units = {unit.device: unit for unit in units}

    def open(self) -> None:
        """Raise InputError for what will never work."""

    def probe(self) -> str:
        """For `doctor`: try the output without leaving a trace, and say what was found."""
        return "ready"

    def write(self, reading: Reading, waited_s: float) -> None:
        """A reading that carries an event or a change of an alarm is the last to be dropped."""
        raise NotImplementedError

    def idle(self) -> None:
        """Called after each write, and a few times a second between them."""

    def connection(self) -> str:
        """ "connected", "connecting", or why the connection failed."""
        return "connected"

    def health(self) -> dict[str, int]:
        return {}

    def problems(self) -> list[str]:
        return self.faults.problems()

    def title(self, reading: Reading) -> str:
        """Its zone, and its camera if there are several."""
        return f"{reading.device} {reading.zone}" if len(self.units) > 1 else reading.zone

    def close(self) -> None:
        pass


def explain(reading: Reading) -> str:
    """Why there is no rate, and for how long, in plain sentences. Empty if there is one."""
    why = REASONS.get(reading.reason or "", "")
    waited_s = reading.t if reading.since_rate is None else reading.since_rate
    return f"No rate for {waited_s:.0f} s. {why}" if reading.no_rate else why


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
