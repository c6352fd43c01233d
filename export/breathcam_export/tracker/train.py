"""The stage that makes a tracker. Each step is kept in the work folder, so a run can go on."""

import hashlib
import io
import multiprocessing
import shlex
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np

from breathcam.errors import InputError
from breathcam.features.front_ends import CELLS
from breathcam.inference.backend import Backend
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Card, load_model
from breathcam.monitor.tracker import FRONT_END, load_tracker
from breathcam.outputs.output import check_writable
from breathcam.text.files import make_folder, write_bytes
from breathcam.text.progress import track
from breathcam.text.urls import suggest
from breathcam_export.deploy.cards import commit
from breathcam_export.episodes.generator import episode
from breathcam_export.episodes.material import Material
from breathcam_export.episodes.store import rendered
from breathcam_export.networks.tracker import Ensemble
from breathcam_export.tracker import fit, tune
from breathcam_export.tracker.rollout import Novice, Rollout, roll_out

# The share of the episodes that have been rolled out by the end of each round.
ROUNDS = 0.1, 0.4, 0.7, 1.0
MEMBERS = 5  # of the last round's ensemble. The earlier ones have one
TUNING = 8  # one episode in so many is kept from the fitting, to pick the thresholds on
KINDS_SAMPLE = 1000  # episodes, among which every kind of scene occurs
EPISODES_SEED = 0  # every seed of the tracker learns from the same, since rendering is slow


@dataclass(frozen=True)
class Plan:
    work: Path
    seed: int = 0
    episodes: int = 8000
    steps: int = 4500  # of the last round's fitting
    without: tuple[str, ...] = ()  # kinds of scene
    material: Material = field(default_factory=Material)
    model: Path | None = None  # whose answers it learns to read; by default the shipped one's
    processes: int = 2

    def folder(self, name: str, *settings: object) -> Path:
        """One for each set of the settings that its files depend on."""
        key = hashlib.sha256(repr((self.material, settings)).encode()).hexdigest()[:8]
        return make_folder(self.work / f"{name}-{key}")

    def check(self) -> None:
        """Bad input is met here, before an hour of rendering."""
        make_folder(self.work)
        if load_model(self.model).card.front_end != CELLS:
            raise InputError(f"the tracker reads the answers of a model of {CELLS}, such as fused")
        for thermal in (True, False):
            self.material.breaths(thermal)
        self.material.footage("rgb")
        if self.without:
            kinds = {tag for number in range(KINDS_SAMPLE) for tag in episode(0, number)[0].tags}
            for kind in set(self.without) - kinds:
                raise InputError(f"no episode has {kind!r}; {suggest(kind, sorted(kinds))}")

    def card(self) -> Card:
        flags = ["--seed", self.seed, "--episodes", self.episodes, "--tracker-steps", self.steps]
        flags += [part for kind in self.without for part in ("--without", kind)]
        real = self.material.flags()
        return Card(
            front_end=FRONT_END,
            inputs={},
            precision="fp32",
            training_data=f"{self.episodes} simulated episodes"
            + ", with real material" * bool(real),
            seed=self.seed,
            command=shlex.join(map(str, ["breathcam-export", "tracker", *flags, *real])),
            commit=commit(),
        )


def train(plan: Plan, out: Path) -> str:
    plan.check()
    check_writable(out)
    settings = plan.seed, plan.episodes, plan.steps, plan.without, load_model(plan.model).sha256
    folder, tracker = plan.folder("tracker", *settings), None
    ends = [max(2, round(share * plan.episodes)) for share in ROUNDS]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(plan.processes, context) as pool:
        for number, (first, end) in enumerate(pairwise([0, *ends])):
            rolled = pool.map(partial(_roll_out, plan, tracker, folder), range(first, end))
            list(track(rolled, f"episodes of round {number + 1}", end - first))
            if not (tracker := folder / f"round-{number + 1}.onnx").exists():
                rollouts = [fit.load(folder / f"rollout-{n}.npz") for n in range(end)]
                members = MEMBERS if number == len(ROUNDS) - 1 else 1
                refit(plan, rollouts, max(2, plan.steps * end // ends[-1]), members, tracker)
    assert tracker
    write_bytes(out, tracker.read_bytes())
    picked = msgspec.to_builtins(load_tracker(tracker).thresholds)
    return f"wrote {out}, with {', '.join(f'{key} {value}' for key, value in picked.items())}"


def refit(plan: Plan, rollouts: list[Rollout], steps: int, members: int, out: Path) -> None:
    """From scratch, on the roll-outs of every round so far."""
    kept = [one for one in rollouts if not set(plan.without) & set(one.tags)]
    names = sorted({str(name) for one in kept for name in one.names} | {"known_noise"})
    training = fit.Tracks.of([one for n, one in enumerate(kept) if n % TUNING] or kept, names)
    net = Ensemble([fit.fit(training, steps, MEMBERS * plan.seed + n) for n in range(members)])
    tuning = fit.Tracks.of(kept[::TUNING], names)
    thresholds, scores = tune.pick(tuning, fit.predict(net, tuning))
    fit.write(net, names, thresholds, msgspec.structs.replace(plan.card(), scores=scores), out)


def _roll_out(plan: Plan, tracker: Path | None, folder: Path, number: int) -> None:
    if (path := folder / f"rollout-{number}.npz").exists():
        return
    script, trace = rendered(plan.folder("episodes"), EPISODES_SEED, number, plan.material)
    rng, buffer = np.random.default_rng([plan.seed, number]), io.BytesIO()
    believer = load_tracker(tracker) if tracker else Novice()
    np.savez(buffer, **roll_out(script, trace, rng, believer, _backend(plan.model))._asdict())
    write_bytes(path, buffer.getvalue())


@cache
def _backend(model: Path | None) -> Backend:
    return open_backend(load_model(model), "onnxruntime")
