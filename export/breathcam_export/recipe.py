"""Everything that decides what a run of the pipeline makes."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import msgspec

from breathcam.errors import InputError, reason
from breathcam.features.front_ends import CELLS
from breathcam.inference.model import too_old
from breathcam.text.files import read_text, write_bytes
from breathcam_export.data import dataset
from breathcam_export.data.clips import Material, load_waveforms
from breathcam_export.data.windows import Window
from breathcam_export.networks.attmrnet import Size
from breathcam_export.networks.fused import SIZES

TRAIN_CLIPS = {
    # Drawn as series.
    "series": 6000, "close-up": 800, "cot": 2000, "plain": 1000, "still": 1500,
    # Drawn as pictures.
    "camera": 320, "bedside": 800, "false-colour": 60, "viewer": 200, "thermal": 300, "face": 800,
    "depth": 140, "far-depth": 450, "slow": 300, "drift": 700, "pair": 30,
}  # fmt: skip
# The setting that each kind of real clip needs, and how many there are for each clip of "series".
REAL_CLIPS = {
    "real-noise": ("empty_scenes", 0.25),
    "night": ("nights", 0.12),
    "retimed": ("breathing_scenes", 0.02),
}
PATHS = ("work", "waveforms", "empty_scenes", "nights", "breathing_scenes", "data", "start")
TEST_CLIPS = {"series": 500, "camera": 30, "thermal": 40, "depth": 20}


@dataclass(frozen=True)
class Recipe:
    work: Path
    seed: int = 0
    processes: int = 2  # for the teacher. Each takes a batch, so their number is part of the result
    gpu: bool = False
    batch: int = 64  # windows in a step of the teacher or the student
    teacher: Size = SIZES["edge"][0]
    student: Size = SIZES["edge"][1]
    waveforms: Path | None = None
    empty_scenes: tuple[Path, ...] = ()  # real footage in which nobody breathes
    nights: Path | None = None  # real traces that are hours long
    breathing_scenes: tuple[Path, ...] = ()  # real footage of a chest, to re-time
    data: Path | None = None  # a user's recordings, to fine-tune on
    start: Path | None = None  # the teacher to start from
    front_end: str = CELLS
    train_clips: dict[str, int] = field(default_factory=lambda: TRAIN_CLIPS)
    test_clips: dict[str, int] = field(default_factory=lambda: TEST_CLIPS)
    pattern_clips: int = 3000
    pooling_steps: int = 1500
    teacher_steps: int = 3500
    tuning_steps: int = 400
    transfer_steps: int = 1500
    student_steps: int = 9000
    pattern_steps: int = 4000
    recurrent_steps: int = 1200
    passes: int = 2  # of Monte Carlo dropout, for the student's targets

    max_harm: ClassVar[float] = 0.004  # of one layer in INT8

    def quick(self) -> "Recipe":
        """Every stage in seconds, and a model of no use."""
        return replace(
            self,
            processes=1,
            teacher=SIZES["quick"][0],
            student=SIZES["quick"][1],
            train_clips={"series": 24, "thermal": 1, "depth": 1},
            test_clips={"series": 12},
            pattern_clips=12,
            pooling_steps=3,
            teacher_steps=6,
            tuning_steps=4,
            transfer_steps=3,
            student_steps=6,
            pattern_steps=3,
            recurrent_steps=2,
            passes=2,
        )

    def brief(self) -> "Recipe":
        """For `--data`, which goes on from the shipped teacher and student."""
        return replace(
            self,
            train_clips={kind: count // 12 for kind, count in TRAIN_CLIPS.items()},
            pattern_clips=600,
            transfer_steps=100,
            student_steps=1000,
            pattern_steps=500,
        )

    @property
    def device(self) -> str:
        return "cuda" if self.gpu else "cpu"

    @property
    def size(self) -> str:
        """The student's head tells it, since no flag changes that."""
        heads = {student.head: name for name, (_, student) in SIZES.items()}
        return heads.get(self.student.head, "edge")

    @property
    def is_quick(self) -> bool:
        return self.test_clips == self.quick().test_clips

    def windows(self, split: str) -> Window:
        """What is real goes into training alone, so the other splits are the same for everyone."""
        return self._build(split, self._train_clips() if split == "train" else self.test_clips)

    def _train_clips(self) -> dict[str, int]:
        return self.train_clips | {
            kind: math.ceil(share * self.train_clips["series"])
            for kind, (setting, share) in REAL_CLIPS.items()
            if getattr(self, setting)
        }

    def pattern_windows(self, split: str) -> Window:
        count = self.pattern_clips if split == "train" else max(6, self.pattern_clips // 6)
        return self._build(split, {"patterns": count})

    def _build(self, split: str, clips: dict[str, int]) -> Window:
        real = self.waveforms, self.empty_scenes, self.nights, self.breathing_scenes
        material = Material(*real) if split == "train" else Material()
        return dataset.build(self.work / "data", split, clips, self.seed, material)

    def training_data(self) -> str:
        clips = ", ".join(f"{count} {kind}" for kind, count in self._train_clips().items())
        shapes = "; breath shapes partly from real traces" if self.waveforms else ""
        if self.empty_scenes:
            shapes += f"; real noise from {', '.join(path.name for path in self.empty_scenes)}"
        shapes += "; curves partly from real nights" if self.nights else ""
        if self.breathing_scenes:
            shapes += f"; re-timed {', '.join(path.name for path in self.breathing_scenes)}"
        shapes += "; begun from an earlier teacher" if self.start else ""
        shapes += "; fine-tuned on a user's recordings" if self.data else ""
        return f"simulated clips of 90 s ({clips}){shapes}"

    def describe(self) -> dict[str, object]:
        """For the card, which is passed on, and so names no folder."""
        settings = asdict(self)
        return {key: value for key, value in settings.items() if key not in PATHS}

    def flags(self) -> list[object]:
        """Those that lead from a new folder to this recipe."""
        usual = Recipe(self.work).brief() if self.data else Recipe(self.work)
        usual = usual.quick() if self.is_quick else usual
        flags: list[object] = [*["--quick"] * self.is_quick, *["--gpu"] * self.gpu]
        if self.size == "paper":
            flags += ["--size", "paper"]
        for role in ("teacher", "student"):
            if (size := getattr(self, role)) != getattr(usual, role):
                flags += [f"--{role}-widths", ",".join(map(str, (*size.stages, size.bottleneck)))]
        for key in ("teacher_steps", "student_steps", "batch", "processes"):
            if getattr(self, key) != getattr(usual, key):
                flags += [f"--{key.replace('_', '-')}", getattr(self, key)]
        for key in ("waveforms", "nights", "data"):
            flags += [f"--{key}", "DIR"] if getattr(self, key) else []
        flags += ["--teacher", "FILE"] if self.start else []
        for flag, paths in {"empty": self.empty_scenes, "breathing": self.breathing_scenes}.items():
            flags += [part for path in paths for part in (f"--{flag}-scene", path.name)]
        return flags

    @classmethod
    def resume(cls, work: Path) -> "Recipe":
        """The recipe of the run in a folder, or the default one for a new folder."""
        path = work / "recipe.json"
        if not path.exists():
            return cls(work)
        try:
            fields = msgspec.json.decode(read_text(path, 2**16), type=dict)
            if fields.get("front_end") != CELLS:
                raise too_old(work)
            saved = msgspec.convert(fields, cls, dec_hook=lambda _, text: Path(text))
        except msgspec.DecodeError as error:
            raise InputError(f"{path} is damaged ({error}); choose another --work") from error
        return replace(saved, work=work)

    def claim_folder(self) -> None:
        """Refuse to go on from checkpoints that other settings made."""
        path = self.work / "recipe.json"
        for folder in filter(None, (self.waveforms, self.nights)):
            load_waveforms(folder)
        if any(self.work.glob("*.checkpoint")) or (self.work / "data").exists():
            earlier = asdict(self.resume(self.work)) if path.exists() else asdict(self)
            if not any(self.work.glob("student*.checkpoint")):
                earlier |= {"student": asdict(self.student), "student_steps": self.student_steps}
            for key in (key for key, value in asdict(self).items() if earlier[key] != value):
                if key not in ("processes", "gpu"):
                    raise InputError(
                        f"{self.work} holds a run with another setting of {key}; "
                        "leave that flag out, or choose another --work"
                    )
        try:
            self.work.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot work in {self.work}: {reason(error)}") from error
        write_bytes(path, msgspec.json.format(msgspec.json.encode(self, enc_hook=str), indent=1))
