"""The `breathcam-export` command."""

import math
import os
import subprocess
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from breathcam.errors import InputError, require
from breathcam.text.command import Commands, Parser
from breathcam_export.papers import ALGEBRAS, MODELS

if TYPE_CHECKING:
    from breathcam_export.recipe import Recipe

FUSED = ("fused", "bi-at-gru")  # one student, with either pattern head
FUSED_ONLY = (
    "ranges", "processes", "gpu", "batch", "empty_scene", "nights", "breathing_scene", "episodes",
    "tracker_steps", "nostrils", "without",
)  # fmt: skip
FUSED_SIZES = ("teacher_widths", "student_widths", "teacher_steps", "student_steps")
KEPT_FOR_TRACKER = ("seed", "waveforms", "nights", "empty_scenes", "breathing_scenes")
MAX_LOSS = 0.05
INSTALL = 'pip install torch==2.13.0 ".[export]" in a clone of breathcam'


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam-export", "Train, distil and quantise breathcam's models.")
    for name, stages, text in (
        ("train", ["train"], "train the teacher on simulated scenes"),
        ("distil", ["distil"], "distil the student and the pattern head"),
        ("quantise", ["quantise"], "export the student as one INT8 ONNX graph"),
        ("all", ["train", "distil", "quantise"], "every stage; remakes a shipped model"),
    ):
        parser = commands.add(name, pipeline, text)
        parser.set_defaults(stages=stages)
        parser.add_argument("--model", choices=(*FUSED, *MODELS), default="fused")
        parser.add_argument(
            "--algebra",
            choices=ALGEBRAS,
            metavar="P,Q",
            help="for cliffphys: 0,2 (default), 2,0, 3,0 or 0,3",
        )
        _add_recipe(parser)
        if "train" in stages:
            add = parser.add_argument
            add(
                "--data",
                type=Path,
                metavar="DIR",
                help="also learn from recordings with references",
            )
            add(
                "--teacher",
                type=Path,
                metavar="FILE",
                help="to go on from; for fused, --data takes the shipped one",
            )
        if "quantise" in stages:
            add = parser.add_argument
            add("--out", type=Path, metavar="FILE", help="default: WORK/MODEL.onnx")
            add("--ranges", type=Path, metavar="FILE", help="from breathcam-calibrate int8")
            add("--max-loss", type=float, metavar="BPM", help=f"default: {MAX_LOSS}; none if quick")
        if name == "all":
            _add_episodes(parser)

    parser = commands.add("tracker", tracker, "train the tracker on simulated episodes")
    parser.add_argument("--model", type=Path, metavar="FILE", help="default: the shipped fused")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: WORK/tracker.onnx")
    _add_run(parser)
    _add_episodes(parser)

    parser = commands.add("engine", engine, "build a TensorRT engine on this machine's GPU")
    parser.add_argument("--model", metavar="NAME_OR_FILE")
    parser.add_argument("--precision", choices=("fp32", "fp16", "int8"), default="int8")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="holds the engine cache")
    parser.add_argument("--out", type=Path, metavar="FILE", help="for the FP32 or FP16 model")

    parser = commands.add("compare", compare, "print what each step buys, on unseen windows")
    parser.add_argument("table", choices=("distillation", "uncertainty", "patterns"))
    parser.add_argument("--steps", type=_count, metavar="N", help="for each student compared")
    parser.add_argument("--runs", type=_count, default=3, metavar="N", help="seeds; default: 3")
    _add_recipe(parser)
    return commands.run(argv)


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _widths(text: str) -> tuple[int, ...]:
    widths = tuple(map(_count, text.split(",")))
    if not 2 <= len(widths) <= 7 or any(width % 4 or not 4 <= width <= 2048 for width in widths):
        raise ArgumentTypeError("give 2 to 7 widths, each a multiple of 4 up to 2048")
    return widths


def _add_recipe(parser: Parser) -> None:
    add = parser.add_argument
    _add_run(parser)
    add("--size", choices=("edge", "paper"), help="default: edge")
    for name in ("teacher", "student"):
        add(
            f"--{name}-widths",
            type=_widths,
            metavar="A,B,...",
            help="each level's; bottleneck last",
        )
        add(f"--{name}-steps", type=_count, metavar="N")
    add("--gpu", action="store_true", default=None, help="train on an NVIDIA GPU")
    add("--batch", type=_count, metavar="N", help="windows in a step; default: 64")


def _add_run(parser: Parser) -> None:
    add = parser.add_argument
    add("--work", type=Path, metavar="DIR", help="data and checkpoints; default: runs/MODEL-SIZE")
    add("--seed", type=_count)
    add("--waveforms", type=Path, metavar="DIR", help="real breathing traces to shape curves by")
    add(
        "--empty-scene",
        type=Path,
        action="append",
        metavar="FILE",
        help="real video of nobody, to add breathing to; repeatable",
    )
    add("--nights", type=Path, metavar="DIR", help="real traces of whole nights, to take pieces of")
    add(
        "--breathing-scene",
        type=Path,
        action="append",
        metavar="FILE",
        help="real video of a chest, to re-time; repeatable",
    )
    add("--processes", type=_count, metavar="N", help="to work in; default: 2")
    add("--quick", action="store_true", help="try every stage in seconds; the model is of no use")


def _add_episodes(parser: Parser) -> None:
    add = parser.add_argument
    add("--episodes", type=_count, metavar="N", help="for the tracker; default: 8000")
    add("--tracker-steps", type=_count, metavar="N", help="default: 4500")
    add("--nostrils", type=Path, metavar="DIR", help="real thermal traces of nostrils")
    add(
        "--without",
        action="append",
        metavar="KIND",
        help="a kind of scene that the tracker is not to learn from; repeatable",
    )


def _given(arguments: Namespace) -> dict[str, Any]:
    torch = require("torch", INSTALL)
    require("onnx", INSTALL)
    torch.set_num_threads(1)  # the layers are too small to split: two processes are faster
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    size = "quick" if arguments.quick else given.get("size", "edge")
    name = given["model"] if given.get("model") in MODELS else FUSED[0]
    return {"work": Path("runs", f"{name}-{size}")} | given


def _recipe(arguments: Namespace) -> "Recipe":
    """Settings that are not given are those of the run already in the work folder."""
    given = _given(arguments)
    from breathcam_export.networks.fused import SIZES
    from breathcam_export.recipe import Recipe
    from breathcam_export.training import gpu

    recipe = saved = Recipe.resume(given["work"])
    if "data" in given and not recipe.data and not given.keys() & {"size", "student_widths"}:
        recipe = recipe.brief()
    if arguments.quick:
        recipe = recipe.quick()
    if "size" in given:
        recipe = replace(recipe, teacher=SIZES[given["size"]][0], student=SIZES[given["size"]][1])
    if recipe.size == saved.size:  # so that widths which were given before still hold
        recipe = replace(recipe, teacher=saved.teacher, student=saved.student)
    for role in ("teacher", "student"):
        if widths := given.get(f"{role}_widths"):
            size = replace(getattr(recipe, role), stages=widths[:-1], bottleneck=widths[-1])
            recipe = replace(recipe, **{role: size})
    keys = "seed", "waveforms", "nights", "processes", "teacher_steps", "student_steps", "data"
    settings = {key: given[key] for key in (*keys, "batch") if key in given}
    if given.get("batch", 2) < 2:
        raise InputError("--batch must be 2 or more")
    if arguments.gpu:
        gpu.check()
    if vars(arguments).get("stages") != ["quantise"]:  # which trains nothing, and writes the card
        settings["gpu"] = bool(arguments.gpu)
    if "data" in given and "teacher_steps" in given:
        settings["tuning_steps"] = given["teacher_steps"]
    if "WORLD_SIZE" in os.environ:
        settings["processes"] = int(os.environ["WORLD_SIZE"])
    for key in given.keys() & {"empty_scene", "breathing_scene"}:
        settings[f"{key}s"] = tuple(given[key])
    recipe = replace(recipe, **settings, start=given.get("teacher", recipe.start))
    recipe.claim_folder()
    return recipe


def pipeline(arguments: Namespace) -> int:
    from breathcam.outputs.output import check_writable

    if out := vars(arguments).get("out"):
        check_writable(out)
    if arguments.algebra and arguments.model != "cliffphys":
        raise InputError("--algebra is for --model cliffphys")
    return _fused(arguments) if arguments.model in FUSED else _paper(arguments)


def _paper(arguments: Namespace) -> int:
    given = _given(arguments)
    from breathcam_export.deploy.quantise import quantise
    from breathcam_export.papers.plan import Plan

    unused = (
        *FUSED_ONLY,
        *FUSED_SIZES,
        *(["waveforms"] if arguments.model == "slowfast" else []),
    )
    for key in given.keys() & unused:
        raise InputError(f"--model {arguments.model} has no use for --{key.replace('_', '-')}")
    plan = Plan.claim(given["work"], arguments.model, given)
    if arguments.stages == ["distil"] and not hasattr(plan.paper, "distil"):
        raise InputError(f"{plan.model} has no teacher; go on from train to quantise")
    for stage in arguments.stages:
        plan.run(stage)
    if "quantise" in arguments.stages:
        out = arguments.out or plan.work / f"{plan.model}.onnx"
        print(quantise(plan, plan.model, plan.graph(), out, None, _max_loss(arguments, plan.quick)))
    return 0


def _fused(arguments: Namespace) -> int:
    recipe = _recipe(arguments)
    from breathcam_export.deploy import cards, graph, quantise
    from breathcam_export.training import distil, fit, patterns, train

    stages = arguments.stages
    if recipe.gpu and "WORLD_SIZE" in os.environ:
        raise InputError("--gpu trains in one process; run it without torchrun")
    spread = recipe.processes > 1 and not recipe.gpu
    if "train" in stages and spread and "WORLD_SIZE" not in os.environ:
        # Whatever can be bad input is met here, where it makes one line and not a report a process.
        if recipe.start:
            train.load_model(recipe.start, "train")
        train.training_windows(recipe)
        if _torchrun(recipe.processes, recipe.work):
            return 1
        stages = stages[1:]

    with fit.joined():
        first = not fit.rank()
        if "train" in stages:
            train.train(recipe)
        if "distil" in stages:
            distil.distil(recipe)
    if first and "train" in stages:
        teacher = graph.to_onnx(train.load_model(recipe.work / "teacher.pt", "train"))
        cards.write(recipe, FUSED[0], teacher, "fp32", recipe.work / "teacher.onnx")
    if first and "quantise" in stages:
        name, student = arguments.model, train.load_model(recipe.work / "student.pt", "distil")
        student = patterns.with_recurrent(recipe, student) if name == "bi-at-gru" else student
        out = arguments.out or recipe.work / f"{name}.onnx"
        given = arguments.ranges, _max_loss(arguments, recipe.is_quick)
        judged = recipe.data and not recipe.is_quick
        made = recipe.work / f"{name}-candidate.onnx" if judged else out
        print(quantise.quantise(recipe, name, graph.to_onnx(student), made, *given))
        if judged:
            _release(made, out)
        # A user's recordings change the model too little to need another tracker.
        if "episodes" in arguments and not recipe.data:
            kept = {key: getattr(recipe, key) for key in KEPT_FOR_TRACKER}
            _tracker(_given(arguments) | kept | {"model": out}, recipe.work / "tracker.onnx")
    return 0


def _release(candidate: Path, out: Path) -> None:
    """A few recordings can teach a model to miss what they lack, such as a pause."""
    from breathcam.text.files import write_bytes

    # The judge is built on this package, so it is run and not imported.
    judge = [sys.executable, "-m", "breathcam_benchmarks.cli", "judge", str(candidate)]
    if subprocess.run(judge, check=False).returncode:
        raise InputError(
            f"the model is not as good as the shipped one, so {out} is not written; "
            "keep the shipped model, or give more recordings"
        )
    write_bytes(out, candidate.read_bytes())
    print(f"wrote {out}")


def tracker(arguments: Namespace) -> None:
    given = _given(arguments)
    given["work"] = arguments.work or Path("runs", "tracker")
    for key in ("empty_scene", "breathing_scene"):
        given[f"{key}s"] = tuple(given.get(key, ()))
    _tracker(given, arguments.out or given["work"] / "tracker.onnx")


def _tracker(given: dict[str, Any], out: Path) -> None:
    from breathcam_export.episodes.material import Material
    from breathcam_export.tracker.train import Plan, train

    material = Material(**{key: given[key] for key in Material._fields if key in given})
    given = ({"episodes": 4, "tracker_steps": 4} if given["quick"] else {}) | given
    keys = {key: key for key in ("seed", "episodes", "model", "processes")} | {
        "steps": "tracker_steps"
    }
    settings = {field: given[key] for field, key in keys.items() if given.get(key)}
    without = tuple(given.get("without", ()))
    print(train(Plan(given["work"], material=material, without=without, **settings), out))


def _max_loss(arguments: Namespace, quick: bool) -> float:
    """A quick model's errors are chance."""
    usual = math.inf if quick else MAX_LOSS
    return usual if arguments.max_loss is None else arguments.max_loss


def _torchrun(processes: int, work: Path) -> int:
    """Trains the teacher. The work folder holds the settings."""
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", str(processes)]
    command += ["--standalone", "--local-addr", "127.0.0.1", "-m", "breathcam_export"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen([*command, "train", f"--work={work}"], env=environment) as process:
        try:
            return process.wait()
        finally:
            process.terminate()  # which it passes on; killed, it would leave its workers running


def engine(arguments: Namespace) -> None:
    require("onnx", "pip install onnx")
    from breathcam_export.deploy.engine import build

    print(build(arguments.model, arguments.precision, arguments.state_dir, arguments.out))


def compare(arguments: Namespace) -> None:
    recipe = _recipe(arguments)
    from breathcam_export.evaluation import compare

    if arguments.table == "distillation":
        print(compare.distillation(recipe, arguments.steps, arguments.runs))
    else:
        print(getattr(compare, arguments.table)(recipe))
