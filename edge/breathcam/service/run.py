"""`breathcam run`: starts the service, and stops or reloads it at a signal."""

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from breathcam.errors import InputError
from breathcam.service.config import unattended
from breathcam.service.config.settings import Config
from breathcam.service.config.unattended import ConfigFaults
from breathcam.service.loop import Service
from breathcam.text.lock import locked

log = logging.getLogger(__name__)

# A change to one of these needs another sensor, model or state, and so a new start.
FIXED = (
    "source", "model", "tracker", "backend", "device", "state_dir", "calibration", "face_model",
    "depth_model", "camera_ca", "fps", "sensor", "waveform", "seconds", "speed", "workers",
)  # fmt: skip

Loaded = tuple[Config, ConfigFaults | None]

_reloading = threading.Lock()


def run(load: Callable[[], Loaded]) -> None:
    """`load` reads the config, at the start and at each SIGHUP. If it gives faults, the run is
    unattended."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    while True:
        configs, faults = _cameras(load)
        with ExitStack() as stack:
            for config in configs if faults else ():
                stack.enter_context(locked(config.folder, config.device))
            service = Service(configs, faults)
            with on_signal(service.stop, partial(_reload_soon, service, load)):
                service.run()
        if not service.starts_again:
            return


@contextmanager
def on_signal(stop: Callable[[], None], reload: Callable[[], None] | None = None) -> Iterator[None]:
    jobs = {signal.SIGTERM: stop, signal.SIGINT: stop, signal.SIGHUP: reload or stop}
    before = {one: signal.signal(one, lambda one, _: jobs[signal.Signals(one)]()) for one in jobs}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _cameras(load: Callable[[], Loaded]) -> tuple[list[Config], ConfigFaults | None]:
    config, faults = load()
    if not faults:
        return list(config.cameras), None
    return [unattended.usable(one, faults.complain) for one in config.cameras], faults


def _reload_soon(service: Service, load: Callable[[], Loaded]) -> None:
    threading.Thread(target=_reload, args=[service, load], name="reload", daemon=True).start()


def _reload(service: Service, load: Callable[[], Loaded]) -> None:
    def fixed(configs: Iterable[Config]) -> list[object]:
        return [getattr(config, key) for config in configs for key in FIXED]

    with _reloading:
        try:
            configs, faults = _cameras(load)
            if fixed(configs) == fixed(device.config for device in service.devices):
                service.reconfigure(configs, faults)
            elif faults:  # its alarms and breathers are stored
                service.stop(again=True)
            else:
                raise InputError("another camera, source or model needs a new start")
            log.info("the config was read again")
        except InputError as error:
            log.warning("%s; the settings stay as they were", error)
