"""Standard output: JSON Lines, or on a terminal the live view."""

import os
import sys

from breathcam.errors import reason
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading


def output(_: str, *units: Unit) -> Output:
    if sys.stdout and sys.stdout.isatty():
        from breathcam.outputs.live_view import LiveView

        return LiveView(*units)
    return JsonLines("stdout", *units)


class JsonLines(Output):
    patient = True

    def write(self, reading: Reading, waited_s: float) -> None:
        unit = self.units[reading.device]
        if self.finished or unit.is_stale(waited_s):
            return
        line = reading.to_json(unit.waveform) + b"\n"
        try:
            # Unbuffered: a thread stuck inside sys.stdout would abort the interpreter's exit.
            while line:
                line = line[os.write(1, line) :]
        except BrokenPipeError:
            self.finished = True
        except OSError as error:
            self.faults.loss = f"cannot write to stdout: {reason(error)}"
