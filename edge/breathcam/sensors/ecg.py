"""A wearable's ECG, with its accelerometer if it has one, from an `.npz` or a CSV file."""

import math
import re
from pathlib import Path

import numpy as np

from breathcam.errors import InputError
from breathcam.frame import ECG_HZ, Array, ecg_frames
from breathcam.sensors.source import Frames, Hints, Source, check_file
from breathcam.text.columns import read_table

MIN_HZ = 80  # slower, an R wave falls between the samples
MAX_S = 2 * 86400
GAP_S = 0.1
PIECE_S = 60
ECG = re.compile(r"e[ck]g|lead|^(ml)?ii\b")

Track = tuple[Array, Array]  # times, and a row of values at each


def source(name: str, hints: Hints) -> Source:
    path = Path(name)
    check_file(path)
    try:
        table = read_table(path)
        time_at = table.time_column()
    except InputError as error:
        raise InputError(f"{error}. A text file is read as an ECG; it holds no video") from error
    names = {i: table.header[i] for i in range(len(table.header)) if i != time_at}
    ecg = [i for i, text in names.items() if ECG.search(text)]
    axes = [
        [i for i, text in names.items() if re.search(rf"(^a?|[^a-z]|acc[a-z]*){axis}(\b|_)", text)]
        for axis in "xyz"
    ]
    if len(ecg) != 1 or {len(found) for found in axes} not in ({0}, {1}):
        raise InputError(
            f"{path} needs one column each headed time and ecg, and for an accelerometer "
            "acc_x, acc_y and acc_z"
        )
    t, samples, *acc = table.read(time_at, [i for found in (ecg, *axes) for i in found])
    tracks = [(t, samples[:, None]), *([(t, np.stack(acc, 1))] if acc else [])]
    try:
        return from_tracks(name, tracks)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def track(key: str, values: Array, hz: Array) -> Track:
    """An array of an `.npz`, with the rate that stands beside it."""
    shape = {"ecg": (), "acc": (3,)}[key]
    if values.dtype.kind not in "fiu" or not values.ndim or values.shape[1:] != shape:
        raise InputError(f"{key} must hold numbers in the shape {('N', *shape)}")
    if hz.size != 1 or hz.dtype.kind not in "fiu" or not 0 < hz.item() < math.inf:
        raise InputError(f"{key}_hz must be one number above 0")
    return np.arange(len(values)) / hz.item(), values.reshape(len(values), math.prod(shape))


def from_tracks(name: str, tracks: list[Track]) -> Source:
    """The ECG comes first. Rows with a value missing are left out."""
    tracks = [_complete(*one) for one in tracks]
    t = tracks[0][0]
    if len(t) < MIN_HZ:
        raise InputError("it holds under a second of ECG")
    hz = round(1 / np.median(np.diff(t), overwrite_input=True), 3)
    if hz < MIN_HZ or t[-1] - t[0] > MAX_S:
        raise InputError(
            f"its ECG has {hz:.3g} samples a second for {t[-1] - t[0]:.0f} s; it needs {MIN_HZ} "
            f"or more, for at most {MAX_S // 3600} hours. Head times in milliseconds with ms"
        )
    tracks = [one for one in tracks if len(one[0])]
    return Source(name, lambda: _read(tracks), pictures=False, duration_s=float(t[-1] - t[0]))


def _complete(t: Array, values: Array) -> Track:
    whole = np.isfinite(t) & ((values > -1e15) & (values < 1e15)).all(1)
    if not whole.all():
        t, values = t[whole], values[whole]
    if (t[1:] > t[:-1]).all():  # as nearly always; sorting a day's worth takes much memory
        return t, values
    t, first = np.unique(t, return_index=True)
    return t, values[first]


def resample(tracks: list[Track], start_s: float, end_s: float) -> Array:
    at = start_s + np.arange(int((end_s - start_s) * ECG_HZ + 1e-6)) / ECG_HZ
    columns = []
    for t, values in tracks:
        first, last = np.searchsorted(t, [start_s, end_s])
        rows = slice(max(0, first - 1), last + 1)
        columns += [np.interp(at, t[rows], column) for column in values[rows].T]
    return np.stack(columns, 1).astype(np.float32)


def _read(tracks: list[Track]) -> Frames:
    t = tracks[0][0]
    gaps = np.flatnonzero(np.diff(t) > GAP_S)
    for start, end in zip(t[np.r_[0, gaps + 1]], t[np.r_[gaps, -1]]):
        for at in np.arange(start, end, PIECE_S):
            yield from ecg_frames(resample(tracks, at, min(end, at + PIECE_S)), at - t[0])
