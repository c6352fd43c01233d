"""What every output offers, and what it may know of the unit."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from breathcam.errors import InputError
from breathcam.frame import Frame
from breathcam.reading import REASONS, Reading
from breathcam.sensors.trace import Header
from breathcam.text.faults import Faults

STALE_S = 5.0  # a reading that waited longer must not be passed on as if it were live


@dataclass
class Unit:
    device: str
    zones: tuple[str, ...]
    state_dir: Path
    real_time: bool = True  # False for a file that is read as fast as possible
    unattended: bool = False
    boxes: dict[str, tuple[float, float, float, float]] = field(default_factory=dict)
    waveform: bool = False
    duration_s: float | None = None
    truth: Callable[[float], float] | None = None  # a simulation's own rate
    out: tuple[str, ...] = ()
    alarms_lost: bool = False  # those from before the restart
    config_faults: Faults = field(default_factory=Faults)
    problems: Callable[[], list[str]] = list
    health: Callable[[], dict[str, object]] = dict
    connection: Callable[[], str | None] = lambda: None  # of its first broker; see Output
    command: Callable[..., None] | None = None  # AlarmManager.command
    save: Callable[[bytes], None] | None = None  # takes the page's form, as JSON
    trace_header: Callable[[], Header] | None = None  # None if the model has no traces
    # Each takes every second's run, time and packed measurements.
    taps: list[Callable[[tuple[str, float, bytes]], None]] = field(default_factory=list)
    # Snapshots, which the loop replaces whole and nobody changes.
    frame: Frame | None = None
    settings: Mapping[str, object] = field(default_factory=dict)  # those that the page can change

    def is_stale(self, waited_s: float) -> bool:
        return self.real_time and waited_s > STALE_S


class Output:
    """`write`, `idle` and `close` run in the output's own thread, so they may block."""

    patient = False  # a file that is read unpaced waits for this output rather than skip it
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
        """The word connected or connecting, or else why it is not."""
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


class Stale(InputError):
    """A change to settings that have changed since they were read."""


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
