"""Traces: `FILE.trace` of a whole run, and `trace:` of the minutes around each alarm's start."""

import os
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output, check_writable
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.sensors.trace import MAGIC, SUFFIX, pack
from breathcam.text.clock import local, timestamp
from breathcam.text.files import private, starts_with
from breathcam.text.urls import number, split_options, split_scheme

FOLDER = "traces"
BEFORE_S, AFTER_S = 300, 60
LONGEST_S = 900  # of one file, however many alarms follow each other


def _header(unit: Unit) -> bytes:
    if not unit.snapshot.trace_header:
        raise InputError("only a model that reads cell series, as the default does, has traces")
    return pack(unit.snapshot.trace_header)


def _append(path: Path, records: Iterable[bytes]) -> None:
    with open(path, "ab", opener=private) as file:
        file.writelines(records)


class WholeTrace(Output):
    patient = traced = True

    def __init__(self, url: str, *units: Unit) -> None:
        super().__init__(url, *units)
        if len(units) > 1:
            raise InputError(f"{url}: a trace is of one camera; give each an out of its own")
        self._path, self._header = Path(url), _header(units[0])

    def probe(self) -> str:
        check_writable(self._path)
        return "can be written"

    def open(self) -> None:
        """A run is never added to an earlier one's trace, which it would not continue."""
        self.probe()
        try:
            if self._path.is_file() and self._path.stat().st_size:
                if not starts_with(self._path, MAGIC):
                    raise InputError(f"{self._path} is there, and is no trace; choose a new file")
                self._path.replace(_free_name(self._path))
            _append(self._path, [self._header])
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {reason(error)}") from error

    def write(self, reading: Reading, waited_s: float) -> None:
        try:
            if reading.trace and not self.faults.loss:  # nothing after a torn record can be read
                _append(self._path, [reading.trace])
        except OSError as error:
            self.faults.loss = f"cannot write {self._path}: {reason(error)}"
            self.faults.report(f"{reason(error)}; the trace ends here")


class Excerpt:
    """One camera's last minutes, and the file that they are going to."""

    def __init__(self, unit: Unit) -> None:
        _header(unit)
        self.kept = deque[bytes](maxlen=BEFORE_S + 1)
        self.path: Path | None = None
        self.left_s = self.written_s = 0


class AlarmTraces(Output):
    patient = traced = True

    def __init__(self, url: str, *units: Unit) -> None:
        super().__init__("trace", *units)
        target, options = split_options(url, ("mb",))
        if target.strip("/"):
            raise InputError(f"{url}: write it as trace:, trace:?mb=200 or FILE.trace")
        self._limit = 1e6 * number(options, "mb", 200, 10, 1e6)
        self._folder = units[0].state_dir / FOLDER
        self._excerpts = {unit.device: Excerpt(unit) for unit in units}

    def probe(self) -> str:
        return f"{self._folder} holds {len(kept_traces(self._folder.parent))} traces"

    def write(self, reading: Reading, waited_s: float) -> None:
        own = self._excerpts[reading.device]
        seconds = [reading.trace] if reading.trace else []
        own.kept += seconds
        starts = [alarm.alarm for alarm in reading.alarm_changes if alarm.state == "start"]
        if starts and (not own.path or own.written_s > LONGEST_S - AFTER_S):
            name = f"{reading.device}-{local(timestamp(reading.time), '%Y%m%d-%H%M%S')}-{starts[0]}"
            own.path, own.written_s = _free_name(self._folder / f"{name}{SUFFIX}"), 0
            seconds = [_header(self.units[reading.device]), *own.kept]
        own.left_s = AFTER_S if starts else own.left_s - len(seconds)
        if own.path and seconds:
            self._keep(own, own.path, seconds)
        if own.left_s <= 0:
            own.path = None

    def _keep(self, own: Excerpt, path: Path, seconds: list[bytes]) -> None:
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            if self._make_room(sum(map(len, seconds))):
                _append(path, seconds)
                own.written_s += len(seconds)
            else:
                own.path = None
            self.faults.clear()
        except OSError as error:
            own.path = None
            self.faults.report(f"cannot write {path}: {reason(error)}")

    def _make_room(self, needed: int) -> bool:
        """Deletes the oldest traces, but none that is being written."""
        sizes = {path: path.stat().st_size for path in kept_traces(self._folder.parent)}
        busy, used = {excerpt.path for excerpt in self._excerpts.values()}, sum(sizes.values())
        for path in (path for path in sizes if path not in busy):
            if used + needed > self._limit:
                path.unlink()
                used -= sizes[path]
        return used + needed <= self._limit


def kept_traces(state_dir: Path) -> list[Path]:
    """The oldest first."""
    with suppress(OSError):
        return sorted((state_dir / FOLDER).glob(f"*{SUFFIX}"), key=os.path.getmtime)
    return []


def _free_name(path: Path) -> Path:
    free, count = path, 1
    while free.exists():
        count += 1
        free = path.with_stem(f"{path.stem}-{count}")
    return free


def output(url: str, *units: Unit) -> Output:
    return (AlarmTraces if split_scheme(url)[0] == "trace" else WholeTrace)(url, *units)
