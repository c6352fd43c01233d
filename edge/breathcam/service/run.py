"""The loop: frames in, readings out to every output."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.inference.backend import Backend
from breathcam.inference.batch import Batcher
from breathcam.inference.choice import open_backend
from breathcam.inference.model import Model, load_model
from breathcam.outputs import make_output
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.service.camera import Camera
from breathcam.service.commands import CommandServer
from breathcam.service.config import unattended
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import ConfigFaults
from breathcam.service.notify import notify, slow_start, watchdog
from breathcam.service.output_manager import OutputManager
from breathcam.text.lock import locked
from breathcam.text.progress import track
from breathcam.text.timezones import use_zone

log = logging.getLogger(__name__)

LONG_FILE_S = 120
STUCK_S = 2.0  # after a signal, for a camera's thread
# A change to one of these needs another sensor, model or state, and so a new start.
FIXED = (
    "source", "model", "tracker", "backend", "device", "state_dir", "calibration", "face_model",
    "depth_model", "camera_ca", "fps", "sensor", "waveform", "seconds", "speed",
)  # fmt: skip

Loaded = tuple[Config, ConfigFaults | None]


def run(load: Callable[[], Loaded]) -> None:
    """`load` reads the config, at the start and at each SIGHUP. If it gives faults, the run is
    unattended: it adds to them where it would have refused."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    while True:
        configs, problems = _cameras(load)
        with ExitStack() as stack:
            for config in configs if problems is not None else ():
                stack.enter_context(locked(config.folder, config.device))
            feeds = [
                one.feed() if problems is None else unattended.open_feed(one, problems.complain)
                for one in configs
            ]
            service = Service(list(zip(configs, feeds)), problems=problems)
            with on_signal(service.stop, partial(service.reload, load)):
                service.run()
        if not service.starts_again:
            return


def _cameras(load: Callable[[], Loaded]) -> tuple[list[Config], ConfigFaults | None]:
    config, problems = load()
    if problems is None:
        return list(config.cameras), None
    return [unattended.usable(one, problems.complain) for one in config.cameras], problems


@contextmanager
def on_signal(stop: Callable[[], None], reload: Callable[[], None] | None = None) -> Iterator[None]:
    jobs = {signal.SIGTERM: stop, signal.SIGINT: stop, signal.SIGHUP: reload or stop}
    before = {one: signal.signal(one, lambda one, _: jobs[signal.Signals(one)]()) for one in jobs}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class Service:
    def __init__(
        self,
        cameras: Sequence[tuple[Config, Feed]],
        clock: Callable[[], float] = time.time,
        problems: ConfigFaults | None = None,
        witness: Callable[[Sequence[Reading]], None] = lambda _: None,
    ) -> None:
        """`witness` sees each second's readings before any output can lose them."""
        self._problems, self._clock, self._witness = problems, clock, witness
        self._outputs = OutputManager(forgiving=problems is not None)
        self._batcher = Batcher() if len(cameras) > 1 else None
        self._backends: dict[tuple[str | None, str], tuple[Model, Backend]] = {}
        self._cameras = [self._open_camera(config, feed) for config, feed in cameras]
        for camera in {one.unit.state_dir: one for one in reversed(self._cameras)}.values():
            camera.adopt_orphans()
        self._use_timezone()
        self._reloading, self.starts_again = threading.Lock(), False

    def stop(self, again: bool = False) -> None:
        self.starts_again = again and (self.starts_again or not self._outputs.stopped)
        self._outputs.stopped = True
        for camera in self._cameras:
            camera.feed.stopped = True

    def reload(self, load: Callable[[], Loaded]) -> None:
        """From a signal handler, so it only starts a thread."""
        threading.Thread(target=self._reload, args=[load], name="reload", daemon=True).start()

    def _reload(self, load: Callable[[], Loaded]) -> None:
        def fixed(configs: Iterable[Config]) -> list[object]:
            return [getattr(config, key) for config in configs for key in FIXED]

        with self._reloading:
            try:
                configs, problems = _cameras(load)
                if fixed(configs) == fixed(camera.config for camera in self._cameras):
                    self._take(configs, problems)
                elif problems is not None:  # its alarms and breathers are stored
                    self.stop(again=True)
                else:
                    raise InputError("another camera, source or model needs a new start")
                log.info("the config was read again")
            except InputError as error:
                log.warning("%s; the settings stay as they were", error)

    def _take(self, configs: Sequence[Config], problems: ConfigFaults | None) -> None:
        note = None if problems is None else problems.note
        overrides = [ConfigOverrides(config, note) for config in configs]
        for url in (url for one in overrides if problems is None for url in one.config.out):
            make_output(url, self._cameras[0].unit)
        if problems is not None and self._problems is not None:
            problems.keep(self._problems, ("source", "backend"))  # which are not tried again
        self._problems = problems
        for camera, own in zip(self._cameras, overrides):
            self._configure(camera, own)
        self._use_timezone()
        self._reconnect()

    def run(self) -> None:
        feeds = [camera.feed for camera in self._cameras]
        with ExitStack() as stack:
            for _, backend in self._backends.values():
                stack.callback(backend.close)
            stack.callback(self._outputs.close, all(feed.real_time for feed in feeds))
            stack.callback(lambda: None if self.starts_again else notify("STOPPING=1"))
            self._connect()
            for folder in {camera.unit.state_dir for camera in self._cameras}:
                here = {
                    c.unit.device: c.alarms for c in self._cameras if c.unit.state_dir == folder
                }
                stack.enter_context(closing(CommandServer(folder, here, self._health)))
            notify("READY=1")
            own = self._problems is not None and all(
                feed.real_time and feed.speed >= 1 for feed in feeds
            )
            self._feed_watchdog = stack.enter_context(watchdog(own))
            if self._batcher:
                self._run_all(self._batcher)
            else:
                self._run_one(self._cameras[0])
        if self._problems is None and not all(feed.live and feed.real_time for feed in feeds):
            for failure in self._outputs.failures():
                raise InputError(failure)

    def _open_camera(self, config: Config, feed: Feed) -> Camera:
        model, backend = self._open_backend(config)
        backend = self._batcher.seat(backend) if self._batcher else backend
        overrides = ConfigOverrides(
            config, self._problems.note if self._problems is not None else None
        )
        camera = Camera(
            overrides.config, feed, model, backend, self._clock, self._problems is not None
        )
        unit = camera.unit
        unit.problems = partial(self._problems_of, camera)
        unit.health = lambda: camera.health.report(unit.problems(), self._outputs.counts(unit))
        unit.connection = partial(self._outputs.connection, unit)
        self._configure(camera, overrides)
        return camera

    def _configure(self, camera: Camera, overrides: ConfigOverrides) -> None:
        """The camera's own thread takes up its `config` at the next second."""
        unit, camera.config = camera.unit, overrides.config
        camera.health.config_sha256 = camera.config.sha256()
        unit.config_faults = self._problems or unit.config_faults
        unit.out, unit.settings = overrides.config.out, overrides.shown()
        unit.save = lambda form: camera.alarms.inbox.ask(
            partial(self._save, camera, overrides, form)
        )

    def _use_timezone(self) -> None:
        """A unit has one, so what the page saved for one camera holds for all."""
        use_zone(next(filter(None, (camera.config.timezone for camera in self._cameras)), None))

    def _open_backend(self, config: Config) -> tuple[Model, Backend]:
        """Cameras with the same model share it."""
        if (key := (config.model, config.backend)) not in self._backends:
            model, folder = load_model(config.model), config.state_dir and Path(config.state_dir)
            slow = config.backend == "tensorrt"
            try:
                with slow_start("building an engine") if slow else nullcontext():
                    backend = open_backend(model, config.backend, folder or None)
            except InputError as error:
                if self._problems is None:
                    raise
                self._problems.complain("backend", str(error))
                backend = open_backend(model, "onnxruntime")
            self._backends[key] = model, backend
        return self._backends[key]

    def _health(self) -> dict[str, object]:
        return {camera.unit.device: camera.unit.health() for camera in self._cameras}

    def _problems_of(self, camera: Camera) -> list[str]:
        return camera.problems() + self._outputs.problems(camera.unit)

    def _connect(self) -> None:
        self._outputs.connect([camera.unit for camera in self._cameras])

    def _save(self, camera: Camera, overrides: ConfigOverrides, form: bytes) -> None:
        """In the camera's own thread, which must not wait for a broker to be left."""
        overrides.change(form)
        self._configure(camera, overrides)
        self._use_timezone()
        threading.Thread(target=self._reconnect, name="outputs", daemon=True).start()

    def _reconnect(self) -> None:
        try:
            self._connect()
        except InputError as error:
            log.warning("%s", error)

    def _run_one(self, camera: Camera) -> None:
        feed, alone = camera.feed, not self._batcher
        viewed = "-" in camera.config.out and sys.stdout.isatty()
        long = not feed.real_time and (camera.unit.duration_s or 0) > LONG_FILE_S
        with closing(camera.seconds()) as seconds:
            shown = alone and long and not viewed
            for readings in (
                track(seconds, "seconds read", int(feed.duration_s)) if shown else seconds
            ):
                # Fed here, and not by a timer, so that a hung forward pass stops it.
                self._feed_watchdog()
                self._witness(readings)
                if not self._outputs.deliver(camera.unit, readings, camera.feed):
                    return

    def _run_all(self, batcher: Batcher) -> None:
        """Each camera has a thread, so that none waits for another's frames."""
        errors: list[Exception] = []

        def run(camera: Camera) -> None:
            try:
                self._run_one(camera)
            except Exception as error:
                log.warning("%s has stopped: %s", camera.unit.device, reason(error))
                errors.append(error)
            camera.backend.close()  # its seat, so that nobody waits for it

        threads = [threading.Thread(target=run, args=[c], daemon=True) for c in self._cameras]
        for thread in threads:
            thread.start()
        deadline = float("inf")
        while any(thread.is_alive() for thread in threads) and time.monotonic() < deadline:
            batcher.serve(0.1)
            if self._outputs.stopped:
                deadline = min(deadline, time.monotonic() + STUCK_S)
        for error in errors:
            raise error
