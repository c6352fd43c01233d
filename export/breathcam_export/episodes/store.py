"""Renders each episode once, and keeps it as a trace beside its script."""

from pathlib import Path

import msgspec

from breathcam.features.front_ends import CELLS, traced_as
from breathcam.sensors.trace import Header, pack
from breathcam.text.files import write_bytes
from breathcam_export.episodes.generator import episode
from breathcam_export.episodes.material import Material
from breathcam_export.episodes.truth import Script
from breathcam_export.evaluation.cache import measure


def rendered(folder: Path, seed: int, number: int, material: Material) -> tuple[Script, Path]:
    trace, known = (folder / f"episode-{seed}-{number}{end}" for end in (".trace", ".json"))
    if not known.exists():
        script, frames = episode(seed, number, material)
        settings = {"age": script.age, "ventilated": script.ventilated}
        header = Header(front_end=traced_as(CELLS), settings=settings)
        write_bytes(trace, b"".join([pack(header), *measure(frames, CELLS)]))
        write_bytes(known, msgspec.json.encode(script, enc_hook=float))
    return msgspec.json.decode(known.read_bytes(), type=Script), trace
