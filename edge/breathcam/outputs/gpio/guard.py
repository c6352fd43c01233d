"""Turns a line off once the process that drove it has gone.

Linux promises nothing of a line that is released, and a Pi's kernel keeps it as it was. So after
a crash, a relay would go on saying that all is well. This runs beside that process, and waits for
its end. systemd kills both together, and so runs it once more afterwards, with no arguments.
"""

import json
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from breathcam.errors import InputError, require
from breathcam.text.names import default_state_dir
from breathcam.text.stored import recall

INSTALL = 'pip install ".[gpio]"'
TRIES, RETRY_S = 20, 0.1


class Line(NamedTuple):
    chip: str
    number: int
    active_low: bool

    def request(self) -> Any:
        """As an output that is off, and that is pulled to off if it becomes an input."""
        gpiod = require("gpiod", INSTALL)
        pull = gpiod.line.Bias.PULL_UP if self.active_low else gpiod.line.Bias.PULL_DOWN
        off = gpiod.LineSettings(gpiod.line.Direction.OUTPUT, bias=pull, active_low=self.active_low)
        return gpiod.request_lines(self.chip, {self.number: off}, consumer="breathcam")

    def note(self) -> Path:
        """The path of the file that marks the line as in use."""
        return default_state_dir() / f"gpio-{Path(self.chip).name}-{self.number}.json"

    def turn_off(self) -> None:
        for _ in range(TRIES):  # the kernel may not have released it yet
            with suppress(OSError), self.request():
                self.note().unlink(missing_ok=True)
                return
            time.sleep(RETRY_S)


def main() -> None:
    if sys.argv[1:]:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if not sys.stdin.read():  # else it was turned off in good order
            Line(*json.loads(sys.argv[1])).turn_off()
        return
    for path in default_state_dir().glob("gpio-*.json"):
        with suppress(InputError, TypeError):
            Line(**recall(path)).turn_off()


if __name__ == "__main__":
    main()
