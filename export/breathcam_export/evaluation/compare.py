"""Tables of what each step of the pipeline buys, on unseen simulated windows."""

import multiprocessing
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import torch

from breathcam.features.cells.shortlist import ModelInput
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.inference.onnxruntime import open_session
from breathcam.reading import PATTERNS
from breathcam.text.tables import table
from breathcam_export.data.windows import LATER, Window
from breathcam_export.deploy import quantise
from breathcam_export.deploy.graph import to_onnx
from breathcam_export.evaluation import evaluate
from breathcam_export.networks.bi_at_gru import VARIANTS
from breathcam_export.networks.fused import read_rate
from breathcam_export.recipe import Recipe
from breathcam_export.training import distil, fit
from breathcam_export.training import patterns as pattern
from breathcam_export.training.train import load_model, pool_all
from breathcam_export.training.uncertainty import PAPER_PASSES, monte_carlo

# With their digits. A few windows that are far off move the mean, so those are also given apart.
ACCURACY = {"MAE": 2, "coverage, %": 1, "MAE at 50 %": 2, "far off, %": 1, "false rates, %": 1}
COST = {"kB": 0, "ms": 2}
STUDENTS = {
    "pooling and a DFT": distil.Method(transfer=False, imitate=False),
    "student alone": distil.Method(transfer=False, imitate=False),
    "student, attention transfer": distil.Method(),
}


def distillation(recipe: Recipe, steps: int | None, runs: int = 3) -> str:
    teacher = load_model(recipe.work / "teacher.pt", "train")
    test = recipe.windows("test")
    distil.lessons(recipe, teacher)
    if steps:
        transfer = max(1, recipe.transfer_steps * steps // max(1, recipe.student_steps))
        recipe = replace(recipe, student_steps=steps, transfer_steps=transfer)
    seeds = range(recipe.seed, recipe.seed + max(1, runs))
    jobs = [(name, seed) for seed in seeds for name in STUDENTS]
    with ProcessPoolExecutor(recipe.processes or 1, multiprocessing.get_context("spawn")) as pool:
        trained = list(pool.map(partial(_train_student, recipe), jobs))

    names = [name for name in (*ModelInput._fields, *LATER) if name in test]
    shapes = {
        name: list(test[name].shape[1:]) for name in names[: None if teacher.size.ahead else 4]
    }
    graphs: dict[str, list[onnx.ModelProto]] = {"teacher": [to_onnx(teacher, shapes)]}
    for (name, _), path in zip(jobs, trained):
        graphs.setdefault(name, []).append(onnx.load(path))
    transferred = graphs["student, attention transfer"]
    graphs["the same in INT8"] = [quantise.to_int8(recipe, graph)[0] for graph in transferred]

    rows = [[name, *_cells([figures])] for name, figures in _baselines(test).items()]
    rows += [[name, *_cells([_figures(g, test) for g in runs])] for name, runs in graphs.items()]
    return table(["model", *ACCURACY, *COST], rows)


def _train_student(recipe: Recipe, job: tuple[str, int]) -> Path:
    torch.set_num_threads(1)
    method, seed = STUDENTS[job[0]], job[1]
    if "DFT" in job[0]:
        recipe = replace(recipe, student=replace(recipe.student, stages=()))
    name = f"{job[0].replace(',', '').replace(' ', '-')}-{seed}-{recipe.student_steps}"
    stem = recipe.work / "compare" / name
    stem.parent.mkdir(exist_ok=True)
    # One of them is the run's own student, whose checkpoints are there already.
    own = (method, seed, recipe) == (distil.Method(), recipe.seed, Recipe.resume(recipe.work))
    teacher = load_model(recipe.work / "teacher.pt", "train")
    checkpoints = recipe.work / "student" if own else stem
    student = distil.teach_student(recipe, teacher, seed, checkpoints, method)
    onnx.save(to_onnx(student), stem.with_suffix(".onnx"))
    return stem.with_suffix(".onnx")


def _figures(graph: onnx.ModelProto, test: Window) -> list[float]:
    session = open_session(graph.SerializeToString())
    one = next(evaluate.batches(graph, test, 1))
    times = []
    for _ in range(200):
        began = time.perf_counter()
        session.run(None, one)
        times.append(1000 * (time.perf_counter() - began))
    accuracy = _accuracy(evaluate.judge(evaluate.run(graph, test), test))
    return [*accuracy, graph.ByteSize() / 1e3, float(np.median(times[50:]))]


def _accuracy(verdicts: evaluate.Verdicts) -> list[float]:
    scores = defaultdict(lambda: np.nan, evaluate.scores(verdicts, 1))
    at_half = verdicts.mae_of_best(evaluate.COMPARED_COVERAGE)
    coverage, gross, false = (100 * scores[key] for key in ("coverage", "gross", "false_rates"))
    return [scores["mae"], coverage, at_half, gross, false]


def _baselines(test: Window) -> dict[str, list[float]]:
    """Both always answer. The spectral peak is that of the most rhythmic series."""
    constant = np.full(len(test["rate"]), np.median(test["rate"][test["present"] > 0]))
    rates = np.fft.rfftfreq(4 * RECENT, 1 / STEP_HZ) * 60
    peaks, heights = np.empty((2, len(constant)))
    began = time.perf_counter()
    for i, series in enumerate(test["series"]):
        power = np.abs(np.fft.rfft(series[:, -RECENT:].astype(np.float32), 4 * RECENT)) ** 2
        share = power / (power.sum(1, keepdims=True) + 1e-9) * ((rates >= 5) & (rates <= 80))
        peaks[i], heights[i] = rates[share.max(0).argmax()], share.max()
    peak_ms = 1000 * (time.perf_counter() - began) / len(peaks)

    def figures(rate: Array, trust: Array, ms: float) -> list[float]:
        verdicts = evaluate.Verdicts(rate, rate, evaluate.errors(rate, test), rate > 0, trust)
        return [*_accuracy(verdicts), 0, ms]

    by_chance = np.random.default_rng(0).random(len(constant))
    return {
        "constant guess": figures(constant, by_chance, 0),
        "spectral peak": figures(peaks, heights, peak_ms),
    }


def _cells(runs: list[list[float]]) -> list[str]:
    """The mean, and for the accuracy of several seeds its standard deviation."""
    cells = []
    for (name, digits), values in zip((ACCURACY | COST).items(), np.transpose(runs)):
        spread = f" ± {values.std(ddof=1):.{digits}f}" if len(runs) > 1 and name in ACCURACY else ""
        cells.append(f"{values.mean():.{digits}f}{spread}")
    return cells


def uncertainty(recipe: Recipe) -> str:
    """The error that is left as the least certain windows are rejected."""
    teacher = load_model(recipe.work / "teacher.pt", "train")
    graph = to_onnx(load_model(recipe.work / "student.pt", "distil"))
    test = recipe.windows("test")
    torch.manual_seed(recipe.seed)
    ask = partial(monte_carlo, teacher.estimator, passes=PAPER_PASSES)
    answers = fit.apply(ask, pool_all(teacher, test), "Monte Carlo passes")
    rate = read_rate(torch.from_numpy(answers["rates"]).float().clamp(min=1e-9).log())[0].numpy()
    unsure = -answers["disagreement"]
    dropout = evaluate.Verdicts(rate, rate, evaluate.errors(rate, test), rate > 0, unsure)
    student = evaluate.judge(evaluate.run(graph, test), test)
    curves = dropout, student._replace(trust=-student.spread / student.rate), student
    rows = [
        [f"{rejected} %", *(f"{curve.mae_of_best(1 - rejected / 100):.2f}" for curve in curves)]
        for rejected in range(0, 80, 10)
    ]
    heads = [
        f"teacher, {PAPER_PASSES} passes",
        "student's spread",
        "with its confidence and presence",
    ]
    return table(["rejected", *heads], rows)


def patterns(recipe: Recipe) -> str:
    """The four recurrent networks on curves, and the fused graph's head on noisy cell series."""
    final = recipe.work / "fused.onnx"
    graph = (
        onnx.load(final)
        if final.exists()
        else to_onnx(load_model(recipe.work / "student.pt", "distil"))
    )
    count = max(6, recipe.pattern_clips // 2)
    sets = [pattern.curves(count, recipe.seed, "test", paper_share) for paper_share in (1, 0)]
    rows = []
    for name in VARIANTS:
        net = pattern.train_recurrent(recipe, name)
        rows.append([name.upper(), f"{sum(p.numel() for p in net.parameters()):,}"])
        for data in sets:
            with torch.no_grad():
                guess = net(torch.from_numpy(data["wave"])).argmax(1).numpy()
            rows[-1].append(f"{pattern.macro_f1(pattern.confusion(data['pattern'], guess)):.3f}")

    data = recipe.pattern_windows("test")
    outputs = evaluate.run(graph, data)
    truth, guess = data["pattern"][:, 0], outputs.pattern.argmax(1)
    # As in the monitor, a pattern is given only for breathing or a pause that the model sees.
    visible = outputs.states.sum(1).mean(1) > 0.7
    matrix = pattern.confusion(truth[truth >= 0], np.where(visible, guess, -1)[truth >= 0])
    seen = matrix * (np.arange(len(PATTERNS) + 1) < len(PATTERNS))
    forced = pattern.confusion(truth[truth >= 0], guess[truth >= 0])
    return "\n\n".join(
        [
            table(["network", "parameters", "F1, paper's model", "F1, wider model"], rows),
            table(
                ["truth", *PATTERNS, "not seen"], [[n, *row] for n, row in zip(PATTERNS, matrix)]
            ),
            f"head's macro-F1: {pattern.macro_f1(seen):.3f} where it sees the person "
            f"({seen.sum() / matrix.sum():.0%} of windows), {pattern.macro_f1(forced):.3f} on all",
        ]
    )
