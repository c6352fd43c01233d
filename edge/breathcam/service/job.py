"""Some cameras to run, in a form that can be sent to a worker process."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from breathcam.errors import InputError
from breathcam.inference.backend import Backend
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Model, load_model
from breathcam.inference.one_thread import OneThread
from breathcam.monitor.track import StoredTrack
from breathcam.sensors.feed import Feed
from breathcam.service.camera import Camera
from breathcam.service.config.settings import Complain, Config
from breathcam.service.notify import slow_start

OpenFeed = Callable[[Config, Complain], Feed]


class Job(NamedTuple):
    cameras: Sequence[tuple[Config, Sequence[StoredTrack]]]
    open_feed: OpenFeed
    clock: Callable[[], float]
    forgiving: bool

    def open(self, feeds: Sequence[Feed] = ()) -> tuple[list[Camera], list[str]]:
        """Returns the cameras, which share their models, and the faults of any back end that fell
        back."""
        networks: dict[tuple[str | None, str], tuple[Model, Backend]] = {}
        cameras, faults = [], list[str]()
        feeds = feeds or [self.open_feed(config, lambda *_: None) for config, _ in self.cameras]
        for (config, tracks), feed in zip(self.cameras, feeds):
            if (key := (config.model, config.backend)) not in networks:
                model = load_model(config.model)
                networks[key] = model, self._backend(model, config, faults)
            cameras.append(Camera(config, feed, networks[key], tracks, self.clock, self.forgiving))
        return cameras, faults

    def _backend(self, model: Model, config: Config, faults: list[str]) -> Backend:
        folder = Path(config.state_dir) if config.state_dir else None
        opening = partial(open_backend, model, config.backend, folder)
        shared = len(self.cameras) > 1 and config.backend != "onnxruntime" and find_spec("tensorrt")
        try:
            with (
                slow_start("building an engine") if config.backend == "tensorrt" else nullcontext()
            ):
                return OneThread(opening) if shared else opening()
        except InputError as error:
            if not self.forgiving:
                raise
            faults.append(str(error))
            return open_backend(model, "onnxruntime")
