"""The wearable ATTMRNet learns from simulated ECGs and from real ones at any speed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from breathcam.errors import InputError, reason
from breathcam.features.series import STEP_HZ
from breathcam.frame import ECG_HZ, Array
from breathcam.papers.heartbeats import Heartbeats, window_inputs
from breathcam.sensors.ecg import resample
from breathcam.simulator.noise import log_uniform
from breathcam.text.progress import track
from breathcam_calibration.datasets import subject_of
from breathcam_export.data.dataset import cached, stack
from breathcam_export.data.simulation.people import paced_person
from breathcam_export.data.simulation.sensors import random_ecg
from breathcam_export.data.windows import Window
from breathcam_export.networks.attmrnet import Size
from breathcam_export.networks.fused import SIZES, Estimator
from breathcam_export.networks.readout import Wearable
from breathcam_export.papers import data, teach
from breathcam_export.papers.plan import Plan
from breathcam_export.training import distil as distillation
from breathcam_export.training import fit, losses
from breathcam_export.training.fit import Batch
from breathcam_export.training.uncertainty import PAPER_PASSES, monte_carlo

FRONT_END = "heartbeats/2"
INPUTS = ("signals", "context", "seen")
CLIPS = {"train": 4500, "calibration": 200, "test": 200}
CONTEXT = 5  # numbers that describe a window
SECONDS = 60
PIECE_S = 300
FASTEST = 50  # a beat samples a breath, and the band ends at 54 a minute
WINDOWS_PER_RECORD = {"train": 500, "calibration": 60, "test": 60}
STRETCHES = 0.45, 3.0  # most patients breathe near 18 a minute, which these make 40 and 6
STEPS = {"teacher": 1500, "transfer": 100, "student": 5000}
EDGE = Size((16, 24, 32, 48), 96, (64, 32)), Size((16, 16, 24), 48, (24,), dropout=0)


def training_data(plan: Plan) -> str:
    simulated = f"{plan.count(CLIPS['train'])} simulated minutes of ECG"
    if not plan.waveforms:
        return simulated
    names = {split: ", ".join(p.stem for p in paths) for split, paths in records(plan).items()}
    return (
        f"{simulated}, and {names['train']}; "
        f"interval from {names['calibration']}; scores from {names['test']}"
    )


def build(plan: Plan, stage: str) -> Wearable:
    teacher, student = SIZES["paper"] if plan.size == "paper" else EDGE
    if plan.quick and plan.size == "edge":
        teacher, student = (replace(size, ahead=0) for size in SIZES["quick"])
    return Wearable(
        Estimator.attmrnet(
            teacher if stage == "train" else student, Heartbeats.signals + 1, CONTEXT
        )
    )


def records(plan: Plan) -> dict[str, list[Path]]:
    """Files with an ECG and marked breaths. No patient is in two splits."""
    assert plan.waveforms
    paths = [path for path in sorted(plan.waveforms.glob("*.npz")) if _load(path)]
    patient = partial(subject_of, folder=plan.waveforms)
    names = np.random.default_rng(plan.seed).permutation(sorted(set(map(patient, paths))))
    if len(names) < 7:
        raise InputError(
            f"{plan.waveforms} needs .npz files of 7 or more people, with ecg, resp and breaths_s"
        )
    parts = np.split(names, [round(0.55 * len(names)), round(0.7 * len(names))])
    return {
        split: [path for path in paths if patient(path) in part]
        for split, part in zip(CLIPS, parts)
    }


def _load(path: Path) -> Window:
    keys = ("ecg", "ecg_hz", "resp", "resp_hz", "breaths_s")
    try:
        with np.load(path) as file:
            return {key: file[key] for key in keys} if set(keys) <= set(file) else {}
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is not a waveform file: {reason(error)}") from error


def _cut(
    rng: Generator, samples: Array, lines: Array, count: int, stretched: bool = False
) -> Iterator[Window]:
    for _ in range(count):
        stretch = log_uniform(rng, *STRETCHES) if stretched and rng.random() < 0.7 else 1.0
        at = (np.arange(int(lines.shape[1] * stretch)) + 0.5) / stretch - 0.5
        (span,) = data.spans(rng, len(at), 1)
        start, end = (round(step / stretch * ECG_HZ / STEP_HZ) for step in (span.start, span.stop))
        inputs = window_inputs(samples[start:end], stretch)
        inputs["context"][2] /= max(1, stretch) ** rng.random()  # slow breaths need no slow heart
        own = np.array([np.interp(at[span], np.arange(len(line)), line) for line in lines])
        yield inputs | data.labels(own, np.ones(own.shape[1]))


def _simulated(rng: Generator) -> Iterator[Window]:
    people = (
        [paced_person(rng, SECONDS)] if rng.random() < 0.5 else data.someone(rng, SECONDS, 0.06)
    )
    rate = np.nan_to_num(people[0].curve.rate(SECONDS), nan=15) if people else 15
    samples = random_ecg(rng, rate).samples(rng, people[0] if people else None, SECONDS)
    lines = data.truth(people if rate < FASTEST else [], SECONDS)
    lines[3] = bool(people and rate < FASTEST)  # a wearable goes wherever its wearer does
    return _cut(rng, samples, lines, 5)


def _real(rng: Generator, path: Path, count: int, stretched: bool) -> Iterator[Window]:
    record = _load(path)
    ecg_t, resp_t = (np.arange(len(record[k])) / record[f"{k}_hz"] for k in ("ecg", "resp"))
    marks = np.unique(record["breaths_s"])
    samples = resample([(ecg_t, record["ecg"][:, None])], marks[0], marks[-1])
    t = marks[0] + (np.arange(len(samples) * STEP_HZ // ECG_HZ) + 0.5) / STEP_HZ
    volume, breaths = np.interp(t, resp_t, record["resp"]), np.interp(t, marks, range(len(marks)))
    lines = np.array([volume, breaths, t > 0, t > 0, t < 0], np.float32)
    return _cut(rng, samples, lines, count, stretched)


def _recorded(rng: Generator, piece: data.Piece, stretched: bool) -> Iterator[Window]:
    frames, steps = list(piece.frames), data.known(piece.lines)
    t = np.concatenate([frame.t + np.arange(len(frame.image)) / ECG_HZ for frame in frames])
    track = t, np.concatenate([frame.image for frame in frames])
    samples = resample([track], steps.start / STEP_HZ, steps.stop / STEP_HZ)
    return _cut(rng, samples, piece.lines[:, steps], len(samples) // ECG_HZ // 2, stretched)


def windows(plan: Plan, split: str) -> Window:
    def make() -> Window:
        rng, found, training = data.randomness(plan, split), list[Window](), split == "train"
        pieces = data.pieces(plan, split, PIECE_S)
        own = [one for piece in pieces for one in _recorded(rng, piece, training)]
        paths = records(plan)[split] if plan.waveforms and (training or not own) else []
        # Patients breathe too evenly to fit an interval on them alone.
        count = 0 if split == "test" and (paths or own) else plan.count(CLIPS[split]) + 10
        for _ in track(range(count), f"simulating {split} data", count):
            found += _simulated(rng)
        for path in track(paths, f"reading {split} records", len(paths)):
            found += _real(rng, path, plan.count(WINDOWS_PER_RECORD[split]), training)
        return stack(data.mixed(found, own))

    return cached(plan.work / "data" / f"{split}.npz", make)


def _lessons(plan: Plan) -> Window:
    def lesson(batch: Batch) -> Batch:
        signals = torch.cat([batch["signals"], batch["seen"][:, None]], 1)
        return batch | {"signals": signals, "found": teach.shown(batch["signals"], batch)}

    return fit.apply(lesson, windows(plan, "train"), "labelling")


def train(plan: Plan) -> Wearable:
    teacher = plan.begun(build(plan, "train"))

    def loss(batch: Batch) -> Tensor:
        batch["signals"][:, :-1] *= torch.randn_like(batch["signals"][:, :-1, :1]).sign()
        return losses.truth_loss(teacher.estimator(batch["signals"], batch["context"]), batch)

    teach.run(plan, "teacher", teacher, loss, _lessons(plan), STEPS["teacher"])
    return teacher


def distil(plan: Plan) -> Wearable:
    teacher, lessons = plan.trained("train"), _lessons(plan)
    assert isinstance(teacher, Wearable)
    answers = fit.apply(
        partial(monte_carlo, teacher.estimator, passes=PAPER_PASSES), lessons, "asking"
    )
    lessons |= {distillation.TEACHER + key: values for key, values in answers.items()}
    student = build(plan, "distil")
    steps = plan.count(STEPS["transfer"]), plan.count(STEPS["student"])
    fit_stage = partial(distillation.fit_student, seed=plan.seed, stem=plan.work / "student")
    distillation.teach(student.estimator, lessons, *steps, fit_stage, distillation.Method())
    return student
