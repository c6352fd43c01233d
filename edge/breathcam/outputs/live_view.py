"""The live terminal view: rate, status and a moving waveform for each zone."""

import time
from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.text import Text

from breathcam.outputs.output import Output, explain
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading

SAMPLES = 120
REFRESH_S = 0.2
DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # of a Braille character


def draw(samples: list[float], width: int, height: int) -> str:
    """A curve in Braille dots. NaN leaves a gap."""
    cells = np.zeros((height, width), int)
    at = np.linspace(0, len(samples) - 1, 2 * width)
    levels = np.clip(0.5 - np.interp(at, np.arange(len(samples)), samples) / 4.4, 0, 1)
    rows = np.round(levels * (4 * height - 1))
    for x, pair in enumerate(pairwise(rows)):
        if np.isfinite(pair).all():
            for y in range(int(min(pair)), int(max(pair)) + 1):
                cells[y // 4, x // 2] |= DOTS[y % 4][x % 2]
    return "\n".join("".join(chr(0x2800 + c) if c else " " for c in row) for row in cells)


class LiveView(Output):
    patient = True

    def __init__(self, *units: Unit) -> None:
        super().__init__("terminal", *units)
        self._console = Console()
        self._live = Live(console=self._console, auto_refresh=False)
        self._latest: dict[str, tuple[Reading, float]] = {}  # and when it was made
        self._waves = defaultdict[str, deque[float]](
            lambda: deque([np.nan] * (SAMPLES + 4), SAMPLES + 4)
        )
        self._drawn_at = 0.0

    def write(self, reading: Reading, waited_s: float) -> None:
        self._latest[self.title(reading)] = reading, time.monotonic() - waited_s
        self._waves[self.title(reading)].extend(reading.waveform or [np.nan] * 4)

    def idle(self) -> None:
        if self._latest and time.monotonic() - self._drawn_at > REFRESH_S:
            self._drawn_at = time.monotonic()
            self._live.start()
            self._live.update(self._render(), refresh=True)

    def close(self) -> None:
        self._drawn_at = 0
        self.idle()
        self._live.stop()

    def _render(self) -> RenderableType:
        shown = [(r, at) for r, at in self._latest.values() if r.zone in self.units[r.device].zones]
        parts: list[RenderableType] = [self._panel(r, time.monotonic() - at) for r, at in shown]
        t = max(reading.t for reading, _ in self._latest.values())
        if duration_s := max(unit.duration_s or 0 for unit in self.units.values()):
            parts.append(ProgressBar(int(duration_s), t))
        return Group(*parts, Text(f"\n{t:.0f} s. Not a medical device. Ctrl-C stops.", "dim"))

    def _panel(self, reading: Reading, age_s: float) -> Panel:
        unit, title = self.units[reading.device], self.title(reading)
        stale = unit.is_stale(age_s)
        colour = "red" if reading.alarm else "green" if reading.rr and not stale else "yellow"
        line = Text("no readings" if stale else reading.status, f"bold {colour}")
        if reading.rr is not None and not stale:
            line.append(f"  {reading.rr:.1f} breaths/min", "bold")
            line.append(f"  ({reading.rr_low:.1f} to {reading.rr_high:.1f})", "dim")
        line.append(f"  {reading.pattern or ''}", "default")
        if unit.truth and not stale:
            true = unit.truth(reading.t)
            line.append(f"  true rate {true:.1f}" if true > 0 else "  truly not breathing", "cyan")
        if reading.alarm or reading.standby:
            line.append(f"  alarm: {reading.alarm}" if reading.alarm else "  standby", "bold")
        why = Text("" if stale else explain(reading))
        # A second's samples come at once; show them one by one so that the curve glides.
        shown = min(4, 1 + int(4 * age_s))
        samples = list(self._waves[title])[shown : SAMPLES + shown]
        height = min(7, max(1, (self._console.height - 4) // len(self._waves) - 4))
        curve = draw(samples, max(10, self._console.width - 4), height)
        if self._console.options.ascii_only:
            curve = "".join(char if char.isascii() else "*" for char in curve)
        return Panel(Group(line, why, Text(curve, colour, no_wrap=True)), title=Text(title))
