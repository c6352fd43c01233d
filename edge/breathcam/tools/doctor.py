"""`breathcam doctor`: tries each part of a unit, and says how to mend what fails."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathcam.api import readings, watch
from breathcam.errors import InputError
from breathcam.features import kernel
from breathcam.features.front_ends import AuxiliaryModels, FrontEnd, load_front_end, traced_as
from breathcam.inference.choice import Auto, open_backend
from breathcam.inference.model import load_model
from breathcam.monitor.margin import ADVICE, GOOD, verdict
from breathcam.monitor.tracker import load_tracker
from breathcam.outputs import is_broker, make_output, shown
from breathcam.outputs.alerts.sender import TESTS, Alerts
from breathcam.outputs.output import explain
from breathcam.outputs.unit import Snapshot, Unit
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.feed import Feed
from breathcam.service.config.file import files_named, load_config
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config, Values
from breathcam.text.urls import hide_secrets
from breathcam.tools.as_service import barred
from breathcam.tools.install import CONFIG, service_state_dir
from breathcam.tools.sensor_check import judge_sensor, watch_sensor

WAIT_S, WATCH_S = 8.0, 6.0
TEST_RATE = 18
BREATHING_S = 10, 3600
LAST_S = 5  # the best margin of these last seconds counts, so that a twitch fails nothing
NOT_CHECKED = (
    "whether a pause would be caught was not checked; add --breathing 40, with the sleeper in bed"
)


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str  # for a failure, the cause and the remedy


def examine(
    path: Path | None, flags: Values, test_alert: bool = False, breathing_s: float | None = None
) -> Iterator[Check]:
    """As root on a unit, it uses the service's credentials and state folder."""
    if breathing_s is not None and not BREATHING_S[0] <= breathing_s <= BREATHING_S[1]:
        raise InputError("--breathing takes from {} to {} seconds".format(*BREATHING_S))
    if state_dir := service_state_dir():
        os.environ.setdefault("STATE_DIRECTORY", str(state_dir))
        os.environ.setdefault("CREDENTIALS_DIRECTORY", str(Path("/", CONFIG).parent))
    try:
        config = load_config(path, flags)
        cameras = [ConfigOverrides(camera).config for camera in config.cameras]
    except InputError as error:
        yield Check("config", False, str(error))
        return
    yield Check("config", True, str(path or "no file; using flags and defaults"))
    if state_dir and path:
        named = [file for camera in cameras for file in files_named(camera)]
        faults = "; and ".join(barred([(path, False), *named]))
        yield Check("service", not faults, faults or "its user can reach every file that is named")
    done = set()
    for camera in cameras:
        for name, key, check in _checks(camera, test_alert, breathing_s):
            if (name, key) not in done:  # cameras share a model and a page
                done.add((name, key))
                try:
                    yield Check(name, True, check())
                except InputError as error:
                    yield Check(name, False, str(error))


def _checks(
    config: Config, test_alert: bool, breathing_s: float | None
) -> Iterator[tuple[str, object, Callable[[], str]]]:
    """Each check, with a key by which cameras that share its subject run it once."""
    state_dir = config.folder
    snapshot = Snapshot(config.settings().names(), out=config.outputs)
    with suppress(InputError):  # a model that does not load has its own check
        snapshot = snapshot._replace(trace_header=config.trace_header(load_model(config.model)))
    unit = Unit(config.device, state_dir, snapshot, waveform=config.waveform)
    files = config.model, config.tracker, config.face_model, config.depth_model
    yield "model", files, partial(_model, config)
    yield "backend", (config.model, config.backend), partial(_backend, config, state_dir)
    yield "kernel", None, _kernel
    yield "state", state_dir, partial(_state, state_dir)
    for name in config.sources:
        yield f"sensor {hide_secrets(name)}", name, partial(_sensor, name, config)
    if breathing_s:
        yield "breathing", config.device, partial(_breathing, config, breathing_s)
    for url in config.outputs:
        key = url, is_broker(url) and config.device
        yield f"output {shown(url)}", key, partial(_output, url, unit, test_alert)


def _front_end(config: Config) -> FrontEnd:
    aids = AuxiliaryModels.of(config.face_model, config.depth_model)
    return load_front_end(load_model(config.model).card.front_end, aids)


def _model(config: Config) -> str:
    _front_end(config)
    model = load_model(config.model)
    if config.tracker:
        load_tracker(Path(config.tracker))
    return f"{model.path.name}, {model.card.precision}, checksum sound"


def _backend(config: Config, state_dir: Path) -> str:
    """Simulated breathing through the whole path. On a Jetson this proves the engine."""
    with closing(open_backend(load_model(config.model), config.backend, state_dir)) as backend:
        if isinstance(backend, Auto):
            backend.settle()
        name, note = backend.name, backend.note
    if "failed" in note:
        raise InputError(f"{note}; mend that, or set backend to onnxruntime")
    options = {"model": config.model, "backend": name, "state_dir": state_dir}
    sensor = _front_end(config).sensors[0]
    *_, last = readings(f"sim:{sensor}?rate={TEST_RATE}", seconds=30, speed=np.inf, **options)
    if last.rr is None or abs(last.rr - TEST_RATE) > 1.5:
        raise InputError(
            f"{name} read simulated breathing at {TEST_RATE} as {last.rr or last.status}; "
            "try the shipped model on onnxruntime"
        )
    return f"{name} reads simulated breathing at {TEST_RATE} as {last.rr}" + (note and f" ({note})")


def _kernel() -> str:
    if kernel.NAME != "numpy":
        return f"native, with {kernel.NAME}"
    return (
        "numpy, which takes more CPU; for the native kernel, install gcc and then breathcam again"
    )


def _state(folder: Path) -> str:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{folder} cannot be written; set state_dir to a folder that can")
    disk = os.statvfs(nearest)
    free_mb = disk.f_bavail * disk.f_frsize / 1e6
    if free_mb < 20:
        raise InputError(f"{folder} has only {free_mb:.0f} MB free; make room for the spool")
    return f"{folder} has {free_mb:.0f} MB free"


def _sensor(name: str, config: Config) -> str:
    feed = Feed([name], WAIT_S + WATCH_S, np.inf, config.hints())
    if feed.sources[0].trace:
        seconds = feed.for_model(traced_as(load_model(config.model).card.front_end), colour=False)
        return f"a trace, of which {sum(1 for _ in seconds)} s were read"
    sights = watch_sensor(feed, Calibration.load(config.calibration), WAIT_S, WATCH_S)
    wanted = tuple(sights)
    with suppress(InputError):  # a model that does not load has its own check
        wanted = _front_end(config).sensors
    if not sights.keys() & set(wanted):
        raise InputError(f"the model reads {' or '.join(wanted)}; choose another model or source")
    return judge_sensor(feed, sights)


def _breathing(config: Config, seconds: float) -> str:
    feed = Feed(config.sources, seconds, np.inf, config.hints())
    found, verdicts = list(watch(feed, **config.monitor_options())), []
    for zone in config.settings().names()[: 1 if config.people else None]:
        own = [reading for reading in found if reading.zone == zone][-LAST_S:]
        if not own:
            raise InputError("the source ended before a second had passed")
        best = max(own, key=lambda one: (one.breathers == 1, one.margin or 0))
        if best.breathers != 1 or best.margin is None:
            raise InputError(f"{zone}: {explain(best) or 'this sensor has no margin.'}")
        verdicts.append(
            f"{zone}: one breather, with a {verdict(best.margin)} margin of {best.margin:g}"
        )
        if best.margin < GOOD:
            raise InputError(f"{verdicts[-1]}. {ADVICE[verdict(best.margin)]}")
    return "; ".join(verdicts)


def _output(url: str, unit: Unit, test_alert: bool) -> str:
    output = make_output(url, unit)
    if not (test_alert and isinstance(output, Alerts)):
        return output.probe()
    for level in TESTS:
        output.send_test(level)
    return "two test alerts were sent: at the level of a lesser alarm, and at that of a pause"
