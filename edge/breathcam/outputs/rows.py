"""Rows appended to a .jsonl or .csv file."""

import os
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output, Trouble, Unit, check_writable
from breathcam.reading import Reading


class Rows(Output):
    patient = True

    def __init__(self, url: str, unit: Unit) -> None:
        self.name, self._path, self._waveform = url, Path(url), unit.waveform
        self._csv = self._path.suffix.lower() == ".csv"
        columns = [f for f in Reading.__struct_fields__ if f != "waveform" or unit.waveform]
        self._header = ",".join(columns).encode() + b"\n" if self._csv else b""
        self._trouble = Trouble(url)

    def probe(self) -> str:
        check_writable(self._path)
        if self._csv and self._path.is_file():
            with self._path.open("rb") as file:
                first = file.readline(1000).decode("utf-8-sig", "replace").strip()
            if first and first.replace('"', "").encode() != self._header.strip():
                raise InputError(f"{self._path} has other columns than ours; choose a new file")
        return "can be written"

    def open(self) -> None:
        try:
            self.probe()
            self._append(b"")
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {reason(error)}") from error

    def write(self, reading: Reading, waited_s: float) -> None:
        row = _csv_row(reading, self._waveform) if self._csv else reading.to_json(self._waveform)
        try:
            self._append(row + b"\n")
            self._trouble.clear()
        except OSError as error:
            self.failure = f"cannot write {self._path}: {reason(error)}"
            self._trouble.report(f"{reason(error)}; rows are lost until it can be written")

    def _append(self, row: bytes) -> None:
        """Opened for each row, so that logrotate may move the file away."""
        with self._path.open("a+b") as file:
            size = os.fstat(file.fileno()).st_size
            if not size:
                row = self._header + row
            elif os.pread(file.fileno(), 1, size - 1) != b"\n":  # power was cut in mid-row
                row = b"\n" + row
            file.write(row)


def _csv_row(reading: Reading, waveform: bool) -> bytes:
    """Nothing needs quoting: no name can hold a comma or begin a formula."""
    fields = reading.to_dict(waveform)
    if waveform and reading.waveform:
        fields["waveform"] = f"[{' '.join(map(str, reading.waveform))}]"
    return ",".join("" if value in (None, ()) else str(value) for value in fields.values()).encode()


output = Rows
