"""Renders each scene once, and keeps it as a trace beside its truth."""

import ast
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import takewhile
from pathlib import Path

import msgspec

import breathcam.simulator
import breathcam_export.data.simulation
import breathcam_export.episodes
from breathcam.errors import InputError, reason
from breathcam.features.front_ends import load_front_end, traced_as
from breathcam.features.streams import Streams
from breathcam.frame import Frame
from breathcam.measured import Measured
from breathcam.sensors import open_source
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.trace import Header, pack
from breathcam.text.files import write_bytes
from breathcam_export.evaluation import catalogue
from breathcam_export.evaluation.catalogue import Scene, Truth

PROBE_S = 9


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "breathcam/judge")


def prepare(root: Path, front_end: str) -> Path:
    """The folder of today's front end and scenes. Those of earlier ones are removed."""
    name = front_end.replace("/", "-")
    folder = root / f"{name}-{fingerprint(front_end)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in root.iterdir():
            if old != folder and re.fullmatch(rf"{name}-[0-9a-f]{{16}}", old.name):
                shutil.rmtree(old)
    except OSError as error:
        raise InputError(f"cannot keep scenes in {root}: {reason(error)}; give --cache") from error
    return folder


@cache
def fingerprint(front_end: str) -> str:
    """Of what the front end makes of a few seconds of each sensor, and of the scenes' code."""
    digest = hashlib.sha256()
    for sensor in ("rgb", "thermal", "depth"):
        frames = takewhile(lambda frame: frame.t < PROBE_S, open_source(f"sim:{sensor}").read())
        digest.update(b"".join(measure(frames, front_end)))
    packages = breathcam.simulator, breathcam_export.data.simulation, breathcam_export.episodes
    folders = (Path(*package.__path__) for package in packages)
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    for path in [*paths, Path(catalogue.__file__)]:
        digest.update(_code(path).encode())
    return digest.hexdigest()[:16]


def trace_of(scene: Scene, folder: Path, front_end: str) -> tuple[Truth, Path]:
    name = f"{'report' if scene.reporting else 'tune'}-{scene.seed}-{scene.kind}-{scene.number}"
    trace, known = (folder / f"{name.replace(' ', '-')}{end}" for end in (".trace", ".json"))
    if not (trace.exists() and known.exists()):
        truth, frames = scene.film()
        header = Header(front_end=traced_as(front_end), settings={"age": truth.age})
        write_bytes(trace, b"".join([pack(header), *measure(frames, front_end)]))
        write_bytes(known, msgspec.json.encode(truth))
    return msgspec.json.decode(known.read_bytes(), type=Truth), trace


def measure(frames: Iterable[Frame], front_end: str) -> Iterator[bytes]:
    """The front end alone, with no model."""
    streams, t = Streams(load_front_end(front_end), False, Calibration.load(())), 0
    for frame in frames:
        if (placed := streams.place(frame)) is not None:
            while t + 1 <= streams.now + 1e-6:
                t += 1
                yield pack(Measured(t, t, streams.measure(t)))
            streams.add(frame, placed)


def _code(path: Path) -> str:
    """Without its comments and docstrings, which change no scene."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.dump(tree)
