"""A plot of waveform, rate and status, written at the end."""

from collections import defaultdict, deque
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from breathcam.errors import InputError
from breathcam.outputs.output import Output, check_writable
from breathcam.outputs.unit import Unit
from breathcam.reading import STATUSES, Reading
from breathcam.text.files import replacing

KEPT_S = 12 * 3600
COLOURS = dict(zip(STATUSES, ("#d9d9d9", "#2a9d6f", "#e9b44c", "#d1342f", "#8d99ae", "#5b2a86")))


class Plot(Output):
    patient = True

    def __init__(self, url: str, *units: Unit) -> None:
        super().__init__(url, *units)
        self._path = Path(url)
        self._rows = defaultdict[str, deque[bytes]](lambda: deque(maxlen=KEPT_S))

    def probe(self) -> str:
        if not find_spec("matplotlib"):
            raise InputError(f"{self._path} needs matplotlib; run: pip install matplotlib")
        check_writable(self._path)
        return "can be written"

    def open(self) -> None:
        self.probe()
        import_module("matplotlib.figure")  # now, since `close` has only seconds after a signal

    def write(self, reading: Reading, waited_s: float) -> None:
        rates = reading.rr, reading.rr_low, reading.rr_high
        row = [reading.t, STATUSES.index(reading.status), *rates, *(reading.waveform or [None] * 4)]
        self._rows[self.title(reading)].append(np.array(row, np.float32).tobytes())

    def close(self) -> None:
        from matplotlib.figure import Figure
        from matplotlib.patches import Patch

        tables: dict[str, deque[bytes]] = self._rows or {"main": deque()}
        zones = len(tables)
        figure = Figure(figsize=(10, 0.6 + 3.2 * zones), layout="constrained")
        axes = figure.subplots(3 * zones, sharex=True, height_ratios=[4, 4, 1] * zones)
        for number, (zone, rows) in enumerate(tables.items()):
            table = np.frombuffer(b"".join(rows), np.float32).reshape(-1, 9)
            _draw(zone, table, *axes[3 * number : 3 * number + 3])
        axes[-1].set_xlabel("seconds")
        handles = [Patch(color=colour, label=status) for status, colour in COLOURS.items()]
        axes[0].legend(handles=handles, ncols=6, frameon=False, loc=(0.0, 1.02))
        with replacing(self._path) as temporary:
            figure.savefig(temporary, format="png", dpi=100)


def _draw(zone: str, table: np.ndarray, wave: Any, rate: Any, band: Any) -> None:
    t, status, rr, low, high = table[:, :5].T
    wave.plot((t[:, None] + np.arange(-3, 1) / 4).ravel(), table[:, 5:].ravel(), "#264653", lw=1)
    wave.set(ylabel=f"{zone}\nwaveform", yticks=[])
    rate.fill_between(t, low, high, color=COLOURS["ok"], alpha=0.25, lw=0)
    rate.plot(t, rr, COLOURS["ok"], marker=".", markersize=3)
    rate.set(ylabel="breaths/min", ylim=(0, 1.2 * np.nanmax(high, initial=20)))
    rate.grid(axis="y", alpha=0.3)
    starts = np.flatnonzero(np.diff(status, prepend=-1))
    spans = zip(t[starts] - 1, np.diff(starts, append=len(t)))
    colours = [COLOURS[STATUSES[int(code)]] for code in status[starts]]
    band.broken_barh(list(spans), (0, 1), facecolors=colours)
    band.set(ylabel="status", yticks=[], ylim=(0, 1))
    band.margins(x=0)


output = Plot
