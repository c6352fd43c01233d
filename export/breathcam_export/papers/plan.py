"""The settings of a run that makes one of the papers' models, and its stages."""

import importlib
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import ClassVar, TypeVar

import msgspec
import onnx
import torch
from torch import nn

from breathcam.errors import InputError, reason
from breathcam.inference.model import too_old
from breathcam.text.files import read_bytes, write_bytes
from breathcam_export.data.windows import Window
from breathcam_export.deploy.graph import to_onnx
from breathcam_export.papers import ALGEBRAS
from breathcam_export.training import fit

Network = TypeVar("Network", bound=nn.Module)

VERSION = 2  # of plan.json
SETTINGS = ("size", "seed", "algebra", "waveforms", "data", "teacher", "quick")


@dataclass(frozen=True)
class Plan:
    work: Path
    model: str
    size: str = "edge"
    seed: int = 0
    algebra: str = ALGEBRAS[0]
    waveforms: Path | None = None
    data: Path | None = None  # a user's recordings
    teacher: Path | None = None  # the train.pt of an earlier run, to go on from
    quick: bool = False
    version: int = VERSION

    max_harm: ClassVar[float] = 0.01  # of one layer in INT8; with few layers, each weighs more

    @classmethod
    def claim(cls, work: Path, model: str, given: dict[str, object]) -> "Plan":
        """Settings that are not given are those of the run already in the work folder."""
        path = work / "plan.json"
        given = {key: given[key] for key in SETTINGS if given.get(key, False) is not False}
        given = msgspec.to_builtins(given | {"model": model}, enc_hook=str)
        try:
            saved = msgspec.json.decode(read_bytes(path, 2**16)) if path.exists() else None
            settings = (saved or {}) | given
            plan = msgspec.convert(
                settings | {"work": str(work)}, cls, dec_hook=lambda _, v: Path(v)
            )
        except (msgspec.DecodeError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}); choose another --work") from error
        if saved and saved.get("version") != VERSION:
            raise too_old(work)
        begun = any(work.glob("*.checkpoint")) or (work / "data").exists()
        if begun and settings != saved:
            raise InputError(f"{work} holds a run with other settings; choose another --work")
        try:
            work.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot work in {work}: {reason(error)}") from error
        settings = {key: value for key, value in asdict(plan).items() if key != "work"}
        write_bytes(path, msgspec.json.encode(settings, enc_hook=str))
        return plan

    @property
    def paper(self) -> ModuleType:
        return importlib.import_module(f"{__package__}.{self.model.replace('-', '_')}")

    @property
    def front_end(self) -> str:
        return self.paper.FRONT_END

    def count(self, usual: int) -> int:
        """Of steps or clips."""
        return 3 + usual // 1000 if self.quick else usual

    def windows(self, split: str) -> Window:
        return self.paper.windows(self, split)

    def training_data(self) -> str:
        own = "; a user's recordings, whose held-out subjects give the scores" * bool(self.data)
        return self.paper.training_data(self) + own

    def describe(self) -> dict[str, object]:
        settings = {"model": self.model, "size": self.size, "quick": self.quick}
        return settings | ({"algebra": self.algebra} if self.model == "cliffphys" else {})

    def flags(self) -> list[object]:
        """Those that lead from a new folder to this plan, but for the model's name."""
        flags: list[object] = ["--quick"] * self.quick
        for key in ("size", "algebra"):
            if getattr(self, key) != getattr(Plan, key):
                flags += [f"--{key}", getattr(self, key)]
        for flag, path in {"waveforms": self.waveforms, "data": self.data}.items():
            flags += [f"--{flag}", "DIR"] if path else []
        return flags + ["--teacher", "FILE"] * bool(self.teacher)

    def run(self, stage: str) -> None:
        """`train` or `distil`. A stage that a model does not have does nothing."""
        if hasattr(self.paper, stage):
            torch.manual_seed(self.seed)
            model = getattr(self.paper, stage)(self)
            fit.save(self.work / f"{stage}.pt", {"weights": model.state_dict()})

    def begun(self, model: Network) -> Network:
        """With the weights of `--teacher`, if it was given."""
        if self.teacher:
            try:
                model.load_state_dict(fit.load(self.teacher)["weights"])
            except (KeyError, RuntimeError) as error:
                raise InputError(
                    f"{self.teacher} is not the train.pt of {self.model} at this --size, "
                    "or is from a release before 0.3.0; remake it with breathcam-export"
                ) from error
        return model

    def graph(self) -> onnx.ModelProto:
        example = self.windows("test")
        shapes = {name: list(example[name][:1].shape[1:]) for name in self.paper.INPUTS}
        return to_onnx(self.trained(), shapes)

    def trained(self, stage: str | None = None) -> nn.Module:
        """What a stage left; by default the last."""
        stage = stage or ("distil" if hasattr(self.paper, "distil") else "train")
        path = self.work / f"{stage}.pt"
        if not path.exists():
            raise InputError(f"there is no {path}; run breathcam-export {stage} first")
        model = self.paper.build(self, stage)
        fit.load_weights(model, fit.load(path)["weights"], path)
        return model.eval()
