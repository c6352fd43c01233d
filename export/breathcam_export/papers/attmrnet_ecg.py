"""The wearable ATTMRNet learns from simulated ECGs and, with --waveforms, from real ones."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from breathcam.errors import InputError, reason
from breathcam.features.papers.heartbeats import window_inputs
from breathcam.features.series import STEP_HZ
from breathcam.frame import ECG_HZ, Array
from breathcam.sensors.ecg import resample
from breathcam.text.progress import track
from breathcam_export import distil as distillation
from breathcam_export import fit, losses
from breathcam_export.dataset import cached, stack
from breathcam_export.fit import Batch
from breathcam_export.networks.fused import SIZES, Estimator
from breathcam_export.networks.readout import Wearable
from breathcam_export.papers import data, teach
from breathcam_export.papers.plan import Plan
from breathcam_export.simulation.sensors import (
    random_ecg,
)
from breathcam_export.uncertainty import monte_carlo
from breathcam_export.windows import Window

FRONT_END = "heartbeats/1"
INPUTS = ("signals", "context", "seen")
CLIPS = {"train": 3000, "calibration": 200, "test": 200}
SECONDS = 60
FASTEST = 50  # a beat samples a breath, and the band ends at 54 a minute
WINDOWS_PER_RECORD = {"train": 400, "calibration": 60, "test": 60}
STEPS = {"teacher": 1500, "transfer": 100, "student": 2000}
SAME_PATIENT = (range(6, 10), range(20, 24), range(38, 40))  # of BIDMC's records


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
    teacher, student = SIZES["quick" if plan.quick and plan.size == "edge" else plan.size]
    return Wearable(Estimator.attmrnet(teacher if stage == "train" else student, 4, 3))


def patient(path: Path) -> str:
    number = re.fullmatch(r"bidmc_?(\d+)", path.stem)
    if not number:
        return path.stem.partition("_")[0]
    return str(next((same[0] for same in SAME_PATIENT if int(number[1]) in same), int(number[1])))


def records(plan: Plan) -> dict[str, list[Path]]:
    """Files with an ECG and marked breaths. No patient is in two splits."""
    assert plan.waveforms
    paths = [path for path in sorted(plan.waveforms.glob("*.npz")) if _load(path)]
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


def _cut(rng: Generator, samples: Array, lines: Array, count: int) -> Iterator[Window]:
    for span in data.spans(rng, lines.shape[1], count):
        steps = span.stop - span.start
        end = span.stop * ECG_HZ // STEP_HZ
        inputs = window_inputs(samples[max(0, end - -(-steps * ECG_HZ // STEP_HZ)) : end])
        yield inputs | data.labels(lines[:, span], np.ones(steps))


def _simulated(rng: Generator) -> Iterator[Window]:
    people = data.someone(rng, SECONDS, 0.03)
    rate = np.nan_to_num(people[0].curve.rate(SECONDS), nan=15) if people else 15
    samples = random_ecg(rng, rate).samples(rng, people[0] if people else None, SECONDS)
    lines = data.truth(people if rate < FASTEST else [], SECONDS)
    lines[3] = bool(people and rate < FASTEST)  # a wearable goes wherever its wearer does
    return _cut(rng, samples, lines, 5)


def _real(rng: Generator, path: Path, count: int, stretch: float) -> Iterator[Window]:
    """Played `stretch` times as slowly, since most patients breathe near one rate."""
    record = _load(path)
    ecg_t, resp_t = (
        np.arange(len(record[k])) / record[f"{k}_hz"] * stretch for k in ("ecg", "resp")
    )
    marks = np.unique(record["breaths_s"]) * stretch
    samples = resample([(ecg_t, record["ecg"][:, None])], marks[0], marks[-1])
    t = marks[0] + (np.arange(len(samples) * STEP_HZ // ECG_HZ) + 0.5) / STEP_HZ
    volume, breaths = np.interp(t, resp_t, record["resp"]), np.interp(t, marks, range(len(marks)))
    lines = np.array([volume, breaths, t > 0, t > 0, t < 0], np.float32)
    return _cut(rng, samples, lines, count)


def windows(plan: Plan, split: str) -> Window:
    def make() -> Window:
        rng, found = data.randomness(plan, split), list[Window]()
        paths = records(plan)[split] if plan.waveforms else []
        count = plan.count(CLIPS[split]) + 10 if split == "train" or not paths else 0
        for _ in track(range(count), f"simulating {split} data", count):
            found += _simulated(rng)
        for path in track(paths, f"reading {split} records", len(paths)):
            stretches = np.exp(rng.uniform(-0.35, 0.35, 10)) if split == "train" else [1]
            for stretch in stretches:
                each = plan.count(WINDOWS_PER_RECORD[split] // len(stretches))
                found += _real(rng, path, each, stretch)
        return stack(found)

    return cached(plan.work / "data" / f"{split}.npz", make)


def _lessons(plan: Plan) -> Window:
    def lesson(batch: Batch) -> Batch:
        signals = torch.cat([batch["signals"], batch["seen"][:, None]], 1)
        return batch | {"signals": signals, "found": teach.shown(batch["signals"], batch)}

    return fit.apply(lesson, windows(plan, "train"), "labelling")


def train(plan: Plan) -> Wearable:
    teacher = build(plan, "train")

    def loss(batch: Batch) -> Tensor:
        batch["signals"][:, :3] *= torch.randn(len(batch["rate"]), 3, 1).sign()
        return losses.truth_loss(teacher.estimator(batch["signals"], batch["context"]), batch)

    teach.run(plan, "teacher", teacher, loss, _lessons(plan), STEPS["teacher"])
    return teacher


def distil(plan: Plan) -> Wearable:
    teacher, lessons = plan.trained("train"), _lessons(plan)
    assert isinstance(teacher, Wearable)
    answers = fit.apply(partial(monte_carlo, teacher.estimator, passes=3), lessons, "asking")
    lessons |= {distillation.TEACHER + key: values for key, values in answers.items()}
    student = build(plan, "distil")
    steps = plan.count(STEPS["transfer"]), plan.count(STEPS["student"])
    distillation.teach(student.estimator, lessons, *steps, plan.seed, plan.work / "student")
    return student
