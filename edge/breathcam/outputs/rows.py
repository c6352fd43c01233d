"""Rows appended to a .jsonl or .csv file."""

import os
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output, check_writable
from breathcam.outputs.unit import Unit
from breathcam.reading import FIELDS, Reading

FIRST_COLUMNS = FIELDS[: FIELDS.index("waveform")]  # which every release has written


class Rows(Output):
    patient = True

    def __init__(self, url: str, *units: Unit) -> None:
        super().__init__(url, *units)
        self._path, self._waveform = Path(url), any(unit.waveform for unit in units)
        self._csv = self._path.suffix.lower() == ".csv"

    def probe(self) -> str:
        check_writable(self._path)
        if self._csv and self._path.is_file():
            with self._path.open("rb") as file:
                self._columns(file.fileno())
        return "can be written"

    def open(self) -> None:
        try:
            self.probe()
            self._append(None)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {reason(error)}") from error

    def write(self, reading: Reading, waited_s: float) -> None:
        try:
            self._append(reading)
            self.faults.clear()
        except OSError as error:
            self.faults.loss = f"cannot write {self._path}: {reason(error)}"
            self.faults.report(f"{reason(error)}; rows are lost until it can be written")

    def _append(self, reading: Reading | None) -> None:
        """Opened for each row, so that logrotate may move the file away."""
        with self._path.open("a+b") as file:
            size, lines = os.fstat(file.fileno()).st_size, []
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":  # power was cut in mid-row
                lines.append(b"")
            columns = self._columns(file.fileno() if size else None) if self._csv else None
            if columns and not size:
                lines.append(",".join(columns).encode())
            if reading:
                lines.append(
                    _csv_row(reading, columns) if columns else reading.to_json(self._waveform)
                )
            file.write(b"".join(line + b"\n" for line in lines))

    def _columns(self, descriptor: int | None) -> list[str]:
        """The file's own, so that one which an earlier release began goes on as it was."""
        first = b"" if descriptor is None else os.pread(descriptor, 1000, 0).partition(b"\n")[0]
        header = first.decode("utf-8-sig", "replace").replace('"', "").strip()
        if not header:
            return [name for name in FIELDS if name != "waveform" or self._waveform]
        columns = header.split(",")
        if not set(FIRST_COLUMNS) <= set(columns) <= set(FIELDS):
            raise InputError(f"{self._path} has other columns than ours; choose a new file")
        return columns


def _csv_row(reading: Reading, columns: list[str]) -> bytes:
    """Nothing needs quoting: no name can hold a comma or begin a formula."""
    fields = reading.to_dict()
    fields["waveform"] = f"[{' '.join(map(str, reading.waveform))}]" if reading.waveform else None
    return ",".join(_cell(fields[name]) for name in columns).encode()


def _cell(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


output = Rows
