"""A recording's cell series, and its reference laid on the same clock."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.errors import InputError
from breathcam.features.cell_stream import Stream
from breathcam.features.cells.fine import LOOK_S
from breathcam.features.cells.shortlist import cleared
from breathcam.features.front_ends import CELLS, load_front_end
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array, Frame
from breathcam.monitor.rate import extrema
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Source
from breathcam_calibration.references import Reference, read_reference

log = logging.getLogger(__name__)

MAX_S = 3600
MAX_LAG_S = 30
MIN_S = 20
MIN_FIT = 0.25
BELT_HZ = 20
PIECE_S = RECENT // STEP_HZ
PAUSE_S = 13  # between breaths: longer than the slowest breath


class Signals(NamedTuple):
    series: Array  # (N, steps)
    places: Array
    seen: Array


class Truth(NamedTuple):
    """At each step of the recording."""

    volume: Array
    breaths: Array  # counted so far
    active: Array  # False in a pause
    known: Array  # False where the reference does not reach

    def rate(self, t: float) -> float | None:
        """Breaths a minute over the 32 s before t."""
        end = round(t * STEP_HZ)
        span = slice(max(0, end - RECENT), end)
        if end > len(self.known) or not self.known[end - 1] or self.known[span].mean() < 0.8:
            return None
        speed = np.gradient(self.breaths[span])[self.active[span] & self.known[span]]
        return float(speed.mean() * STEP_HZ * 60) if len(speed) else None


def frames_of(*sources: str | Path | Source, colour: bool = False) -> Iterator[Frame]:
    feed = Feed([one if isinstance(one, Source) else str(one) for one in sources], speed=np.inf)
    if any(source.device or source.endless for source in feed.sources):
        raise InputError("give a recording; make one with breathcam record")
    with closing(feed.events(colour)) as events:
        yield from (event for event in events if isinstance(event, Frame))


def pictures_of(*sources: str | Path | Source) -> Iterator[Frame]:
    for frame in frames_of(*sources):
        if frame.sensor == "ecg":
            raise InputError("give a recording with pictures; this is an ECG")
        yield frame


def read_signals(
    frames: Iterable[Frame], longest_s: int = MAX_S, front_end: str = CELLS
) -> Signals:
    """A whole recording as the model would get it: through the runtime's own front end, and so
    less a mount's sway and a lamp's bands."""
    front = load_front_end(front_end)
    tapes: dict[tuple[str, int], _Tape] = {}
    seconds = 0
    for frame in frames:
        key = frame.sensor, frame.stream
        if key not in tapes:
            tapes[key] = _Tape(front.open(frame.sensor, frame.image.shape))
        if frame.t > longest_s + 1:
            raise InputError(f"a recording is over {longest_s // 60} minutes; cut it into parts")
        tapes[key].push(frame)
        seconds = max(seconds, int(frame.t))
    series, places, seen = zip(*(tape.signals(seconds) for tape in tapes.values()))
    return Signals(np.concatenate(series), np.concatenate(places), np.max(seen, axis=0))


class _Tape:
    """A stream's windows, spliced. Later frames add to the end of each, so that is left out."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._pieces: list[tuple[Array, Array]] = []

    def push(self, frame: Frame) -> None:
        self._cut_until(frame.t)
        self._stream.push(frame.image, frame.t)

    def signals(self, seconds: int) -> Signals:
        self._cut_until(seconds + PIECE_S + LOOK_S)
        series, seen = (np.hstack(parts)[..., : seconds * STEP_HZ] for parts in zip(*self._pieces))
        return Signals(series, self._stream.places, seen)

    def _cut_until(self, t: float) -> None:
        piece = slice(-(PIECE_S + LOOK_S) * STEP_HZ, -LOOK_S * STEP_HZ)
        while (due := (len(self._pieces) + 1) * PIECE_S + LOOK_S) <= t:
            cells = self._stream.window(due)
            self._pieces.append((cleared(cells)[:, piece].copy(), cells.seen[piece]))


def read_labelled(
    recording: Path, reference_path: Path, front_end: str = CELLS
) -> tuple[Signals, Truth]:
    reference = read_reference(reference_path)
    signals = read_signals(pictures_of(recording), front_end=front_end)
    if len(signals.seen) < MIN_S * STEP_HZ:
        raise InputError(f"{recording} is under {MIN_S} s; leave it out")
    lag_s = 0.0
    if reference.belt is not None:
        belt = _even(reference, MAX_S)[1]
        lag_s, fit = find_lag(signals.series, belt[:: BELT_HZ // STEP_HZ])
        if fit < MIN_FIT:
            raise InputError(f"{reference_path} matches nothing in {recording}; are they a pair?")
        log.info("%s begins at %+.2f s of the recording (fit %.2f)", reference_path, lag_s, fit)
    truth = truth_in_step(reference, len(signals.seen) / STEP_HZ, lag_s)
    if truth.known.sum() < MIN_S * STEP_HZ / 2:
        raise InputError(f"{reference_path} marks too few breaths within {recording}")
    return signals, truth


def truth_in_step(reference: Reference, seconds: float, lag_s: float = 0.0) -> Truth:
    """For a reference whose clock reads 0 at `lag_s` of the recording's."""
    t = (np.arange(max(2, round(seconds * STEP_HZ))) + 0.5) / STEP_HZ
    marks, volume = reference.t + lag_s, None
    if reference.belt is not None:
        grid, belt = _even(reference, seconds)
        turns = extrema(belt)
        trough_first = len(turns) > 1 and belt[turns[0]] < belt[turns[1]]
        marks = grid[turns[int(trough_first) :: 2]] + lag_s
        volume = np.interp(t, grid + lag_s, belt)
    if len(marks) < 3:
        return Truth(0 * t, 0 * t, t < 0, t < 0)
    count = np.interp(t, marks, np.arange(len(marks)))
    active = np.gradient(count) * STEP_HZ * PAUSE_S > 1
    if volume is None:
        volume = 0.5 * np.cos(2 * np.pi * count) * active
    return Truth(volume, count, active, (t >= marks[0]) & (t <= marks[-1]))


def _even(reference: Reference, seconds: float) -> tuple[Array, Array]:
    """The belt at BELT_HZ, without drift or jitter, and of unit size."""
    assert reference.belt is not None
    grid = np.arange(0, min(max(1, reference.t[-1]), seconds + 2 * MAX_LAG_S), 1 / BELT_HZ)
    belt = np.interp(grid, reference.t, reference.belt)[None]
    belt = cv2.GaussianBlur(belt, (0, 0), 0.1 * BELT_HZ) - cv2.GaussianBlur(
        belt, (0, 0), 6 * BELT_HZ
    )
    return grid, belt[0] / (belt.std() + 1e-12)


def find_lag(series: Array, belt: Array) -> tuple[float, float]:
    """When the belt's first sample fell, by cross-correlation with the cells that match it best."""
    size = series.shape[1] + len(belt)
    speed = np.diff(belt, prepend=belt[0])
    spectrum = np.fft.rfft(speed, size).conj()
    reach = min(MAX_LAG_S * STEP_HZ, series.shape[1] // 2, len(belt) // 2)
    lags = np.arange(-reach, reach + 1)
    fits = []
    for rows in np.array_split(series, len(series) // 64 + 1):
        rows = np.tanh(rows / (3 * np.abs(rows).mean(1, keepdims=True) + 1e-9))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9
        fits.append(np.abs(np.fft.irfft(np.fft.rfft(rows, size) * spectrum, size)[:, lags]))
    score = np.sort(np.concatenate(fits), axis=0)[-3:].mean(0)
    best = int(score[1:-1].argmax()) + 1
    before, peak, after = score[best - 1 : best + 2]
    between = np.clip(0.5 * (before - after) / (before - 2 * peak + after - 1e-12), -1, 1)
    overlap = speed[max(0, -lags[best]) : series.shape[1] - lags[best]]
    return (lags[best] + between + 0.5) / STEP_HZ, float(peak / (np.linalg.norm(overlap) + 1e-9))
