"""Recordings with references, in our own layout and in those of public data sets."""

import math
import pickle
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from breathcam.errors import InputError, reason, require
from breathcam.sensors import ecg, open_source
from breathcam.sensors.source import Source
from breathcam.text.columns import SUFFIXES
from breathcam_calibration.references import Reference
from breathcam_calibration.truth import Truth, read_labelled, truth_in_step

RECORDINGS = (".mp4", ".mkv", ".avi", ".mov", ".webm", ".ts", ".m4v", ".npz")
HDF5 = (".hdf5", ".h5")
DALIA_HZ = 700
SAME_PATIENT = (range(6, 10), range(20, 24), range(38, 40))  # of BIDMC's records


class Labelled(NamedTuple):
    source: Source
    truth: Truth
    labels: dict[str, str]  # those that the data set itself gives


class Case(NamedTuple):
    path: Path
    subject: str
    load: Callable[[], Labelled]  # one at a time, since some are gigabytes


def find_cases(paths: Sequence[Path]) -> list[Case]:
    cases = [case for path in paths for case in _cases(path)]
    if not cases:
        raise InputError(f"{paths[0]} holds no recording ({', '.join(RECORDINGS)}, .pkl)")
    return cases


def _cases(given: Path) -> Iterator[Case]:
    if not given.exists():
        raise InputError(f"there is no file or folder {given}")
    root = given if given.is_dir() else given.parent
    files = sorted(root.rglob("*") if given.is_dir() else root.iterdir())
    files = [path for path in files if not path.name.startswith(".")]
    named = {str(path).lower(): path for path in files}
    for path in files if given.is_dir() else [given]:
        beside = (named.get(str(path.with_suffix(end)).lower()) for end in (*SUFFIXES, *HDF5))
        reference = next(filter(None, beside), None)
        if path.suffix.lower() == ".pkl":
            load = partial(_dalia, path)
        elif path.suffix.lower() not in RECORDINGS:
            continue
        elif reference:
            load = partial(_hdf5 if reference.suffix.lower() in HDF5 else _own, path, reference)
        elif path.suffix.lower() == ".npz":
            load = partial(_waveforms, path)
        else:
            raise InputError(f"{path} has no reference; put {path.stem}.csv or .hdf5 beside it")
        yield Case(path, subject_of(path, root), load)


def subject_of(recording: Path, folder: Path) -> str:
    """Its subfolder, or else its name up to the first underscore. BIDMC's are numbered."""
    if match := re.fullmatch(r"bidmc_?(\d+)", recording.stem):
        number = int(match[1])
        return str(next((same[0] for same in SAME_PATIENT if number in same), number))
    parts = recording.relative_to(folder).parts
    return (parts[0] if len(parts) > 1 else recording.stem.partition("_")[0]).lower()


def _own(recording: Path, reference: Path) -> Labelled:
    return Labelled(open_source(str(recording)), read_labelled(recording, reference)[1], {})


def _in_step(source: Source, reference: Reference, labels: dict[str, Any]) -> Labelled:
    t, belt = reference
    sound = t.ndim == 1 and len(t) > 2 and (np.diff(t) > 0).all() and np.isfinite(t).all()
    if not sound or (belt is not None and (belt.shape != t.shape or not np.isfinite(belt).all())):
        raise InputError(f"the reference of {source.name} is empty, uneven or has gaps")
    texts = {
        key.lower(): value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for key, value in labels.items()
    }
    return Labelled(source, truth_in_step(reference, source.duration_s or 0), texts)


def _hdf5(video: Path, path: Path) -> Labelled:
    """COHFACE has a belt and its times. AIR-125 has a sample for each frame, and an impulse at
    each breath that its annotators marked."""
    h5py = require("h5py", "pip install h5py")
    source = open_source(str(video))
    try:
        with h5py.File(path, "r") as file:
            values = np.ravel(file["impulse" if "impulse" in file else "respiration"]).astype(float)
            even = np.arange(len(values)) / max(1, len(values)) * (source.duration_s or 0)
            t = np.ravel(file["time"]).astype(float) if "time" in file else even
            marks = np.diff((values > 0.5 * values.max()).astype(int), prepend=0) > 0
            reference = Reference(t[marks], None) if "impulse" in file else Reference(t, values)
            labels = dict(file.attrs)
    except (OSError, KeyError, ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} is not HDF5 with `respiration`: {reason(error)}") from error
    return _in_step(source, reference, labels)


def _waveforms(path: Path) -> Labelled:
    """An ECG with its own reference, as `breathcam-export --waveforms` takes."""
    source = open_source(str(path))
    try:
        with np.load(path) as file:
            if "breaths_s" in file:
                reference = Reference(np.unique(file["breaths_s"]).astype(float), None)
            else:
                belt = file["resp"].astype(float)
                reference = Reference(np.arange(len(belt)) / float(file["resp_hz"]), belt)
    except (KeyError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} has no reference; add breaths_s or resp to it, or {path.stem}.csv beside it"
        ) from error
    return _in_step(source, reference, {})


class _ArraysOnly(pickle.Unpickler):
    """A pickle can run any code. This one may only name what makes an array."""

    def find_class(self, module: str, name: str) -> Any:
        makers = ("_reconstruct", "scalar", "_frombuffer", "ndarray", "dtype")
        homes = ("", ".core.multiarray", "._core.multiarray", ".core.numeric", "._core.numeric")
        array = name in makers and module in [f"numpy{home}" for home in homes]
        if not array and (module, name) != ("_codecs", "encode"):
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is never loaded")
        return super().find_class(module, name)


def _dalia(path: Path) -> Labelled:
    try:
        with path.open("rb") as file:
            subject = _ArraysOnly(file, encoding="latin1").load()
        chest, hz = subject["signal"]["chest"], np.array(DALIA_HZ)
        tracks = [ecg.track("ecg", chest["ECG"].ravel(), hz), ecg.track("acc", chest["ACC"], hz)]
        step = DALIA_HZ // 20
        belt = chest["Resp"].ravel()
        belt = belt[: math.floor(len(belt) / step) * step].reshape(-1, step).mean(1)
        source = ecg.from_tracks(str(path), tracks)
        labels = dict(subject.get("questionnaire", {}))
    except Exception as error:  # a damaged pickle raises anything
        raise InputError(f"{path} is not a PPG-DaLiA subject: {reason(error)}") from error
    return _in_step(source, Reference((np.arange(len(belt)) + 0.5) / 20, belt), labels)
