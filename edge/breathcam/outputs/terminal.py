"""Standard output: JSON Lines, or on a terminal the live view."""

import os
import sys

from breathcam.errors import reason
from breathcam.outputs.output import STALE_S, Output, Unit
from breathcam.reading import Reading


def output(_: str, unit: Unit) -> Output:
    if sys.stdout and sys.stdout.isatty():
        from breathcam.outputs.live_view import LiveView

        return LiveView(unit)
    return JsonLines(unit)


class JsonLines(Output):
    name = "stdout"
    patient = True

    def __init__(self, unit: Unit) -> None:
        self._unit = unit

    def write(self, reading: Reading, waited_s: float) -> None:
        if self.finished or (self._unit.real_time and waited_s > STALE_S):
            return
        line = reading.to_json(self._unit.waveform) + b"\n"
        try:
            # Unbuffered: a thread stuck inside sys.stdout would abort the interpreter's exit.
            while line:
                line = line[os.write(1, line) :]
        except BrokenPipeError:
            self.finished = True
        except OSError as error:
            self.failure = f"cannot write to stdout: {reason(error)}"
