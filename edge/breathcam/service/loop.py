"""The loop: each camera's seconds in, and its readings out to every output."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, nullcontext

from breathcam.errors import InputError
from breathcam.outputs import make_output
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.service.camera import Camera, Second
from breathcam.service.commands import CommandServer
from breathcam.service.config import unattended
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config, refuse
from breathcam.service.config.unattended import ConfigFaults
from breathcam.service.device import Device
from breathcam.service.job import Job, OpenFeed
from breathcam.service.notify import notify, slow_start, watchdog
from breathcam.service.output_manager import OutputManager
from breathcam.service.supervisor import Supervisor, usual_workers
from breathcam.text.progress import track
from breathcam.text.timezones import use_zone

log = logging.getLogger(__name__)

LONG_FILE_S = 120


class Service:
    """One camera runs in this process, and several in worker processes."""

    def __init__(
        self,
        configs: Sequence[Config],
        faults: ConfigFaults | None = None,
        open_feed: OpenFeed | None = None,
        clock: Callable[[], float] = time.time,
        witness: Callable[[Sequence[Reading]], None] = lambda _: None,
    ) -> None:
        """`faults` is given for an unattended run, which adds to it and goes on where another would
        refuse. `witness` sees each second's readings before any output does. With several cameras,
        `open_feed` and `clock` must be picklable."""
        self._faults, self._clock, self._witness = faults, clock, witness
        self._open_feed = open_feed or (unattended.open_feed if faults else _strict_feed)
        self._complain = faults.complain if faults else refuse
        self._feeds: list[Feed] = [self._open_feed(one, self._complain) for one in configs]
        self._outputs = OutputManager(forgiving=bool(faults))
        overrides = self._overrides(configs, faults)
        _use_timezone([one.config for one in overrides])
        self.devices = [
            Device(own, feed, self._outputs, faults, clock, self._take_change)
            for own, feed in zip(overrides, self._feeds)
        ]
        for device in {one.unit.state_dir: one for one in reversed(self.devices)}.values():
            device.adopt_orphans()
        self._cameras: list[Camera] = []
        self._supervisors: list[Supervisor] = []
        self.starts_again = False

    def stop(self, again: bool = False) -> None:
        """It may be called from a signal handler."""
        self.starts_again = again and (self.starts_again or not self._outputs.stopped)
        self._outputs.stopped = True
        for camera in self._cameras:
            camera.stop()
        for supervisor in self._supervisors:
            supervisor.stopped = True

    def reconfigure(self, configs: Sequence[Config], faults: ConfigFaults | None) -> None:
        """Applies a new config that has the same cameras, sources and models."""
        overrides = self._overrides(configs, faults)
        for url in (url for one in overrides if not faults for url in one.config.outputs):
            make_output(url, self.devices[0].unit)
        if faults and self._faults:
            faults.keep(self._faults, ("source", "backend"))  # which are not tried again
        self._faults = faults
        _use_timezone([one.config for one in overrides])
        for device, own in zip(self.devices, overrides):
            device.configure(own, faults)
        self._reconnect()

    def run(self) -> None:
        feeds, units = self._feeds, [device.unit for device in self.devices]
        with ExitStack() as stack:
            work = self._open_camera(stack) if len(units) == 1 else self._start_workers(stack)
            stack.callback(self._outputs.close, all(feed.real_time for feed in feeds))
            stack.callback(lambda: None if self.starts_again else notify("STOPPING=1"))
            self._connect()
            for folder in {unit.state_dir for unit in units}:
                here = {d.unit: d.alarms.zones for d in self.devices if d.unit.state_dir == folder}
                stack.enter_context(closing(CommandServer(folder, here)))
            notify("READY=1")
            own = bool(self._faults) and all(feed.real_time and feed.speed >= 1 for feed in feeds)
            self._feed_watchdog = stack.enter_context(watchdog(own))
            if self._outputs.stopped:  # while it was starting
                self.stop(self.starts_again)
            work()
        if not self._faults and not all(feed.live and feed.real_time for feed in feeds):
            for failure in self._outputs.failures():
                raise InputError(failure)

    def _overrides(
        self, configs: Sequence[Config], faults: ConfigFaults | None
    ) -> list[ConfigOverrides]:
        return [ConfigOverrides(config, faults.note if faults else None) for config in configs]

    def _job(self, devices: Sequence[Device]) -> Job:
        cameras = [(device.config, device.tracks) for device in devices]
        return Job(cameras, self._open_feed, self._clock, bool(self._faults))

    def _open_camera(self, stack: ExitStack) -> Callable[[], None]:
        self._cameras, faults = self._job(self.devices).open(self._feeds)
        stack.callback(self._cameras[0].backend.close)
        for fault in faults:
            self._complain("backend", fault)
        return self._run_camera

    def _start_workers(self, stack: ExitStack) -> Callable[[], None]:
        devices, configs = self.devices, [device.config for device in self.devices]
        count = min(len(devices), configs[0].workers or usual_workers())
        for number in range(count):
            supervisor = Supervisor(devices[number::count], self._job)
            self._supervisors.append(stack.enter_context(closing(supervisor)))
        builds = any(config.backend == "tensorrt" for config in configs)
        with slow_start("building an engine") if builds else nullcontext():
            for fault in (fault for one in self._supervisors for fault in one.wait_until_ready()):
                self._complain("backend", fault)
        return self._run_workers

    def _run_camera(self) -> None:
        (device,), (camera,), (feed,) = self.devices, self._cameras, self._feeds
        viewed = "-" in device.config.out and sys.stdout.isatty()
        long = not feed.real_time and (device.unit.duration_s or 0) > LONG_FILE_S
        camera.order(sent := device.orders())
        with closing(camera.seconds()) as seconds:
            shown = long and not viewed
            for second in (
                track(seconds, "seconds read", int(feed.duration_s)) if shown else seconds
            ):
                if not self._deliver(device, second):
                    return
                if (orders := device.orders()) != sent:
                    camera.order(sent := orders)

    def _run_workers(self) -> None:
        def supervise(supervisor: Supervisor) -> None:
            try:
                supervisor.run(self._deliver)
            except Exception as error:  # its cameras must not go unwatched while the rest run
                supervisor.errors.append(error)
                self.stop()

        threads = [
            threading.Thread(target=supervise, args=[one], daemon=True) for one in self._supervisors
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        for error in (error for supervisor in self._supervisors for error in supervisor.errors):
            raise error

    def _deliver(self, device: Device, second: Second) -> bool:
        """False once nobody listens any more."""
        self._feed_watchdog()  # here, and not by a timer, so that a hung forward pass stops it
        if not (readings := device.take(second)):
            return True
        self._witness(readings)
        return self._outputs.deliver(device.unit, readings, second.lag_s)

    def _connect(self) -> None:
        for device in self.devices:
            device.publish()
        self._outputs.connect([device.unit for device in self.devices])
        for device in self.devices:
            device.publish()

    def _take_change(self) -> None:
        """Runs in the thread that delivers readings, so it must not wait for an output to close."""
        _use_timezone([device.config for device in self.devices])
        threading.Thread(target=self._reconnect, name="outputs", daemon=True).start()

    def _reconnect(self) -> None:
        try:
            self._outputs.connect([device.unit for device in self.devices])
        except InputError as error:
            log.warning("%s", error)


def _use_timezone(configs: Sequence[Config]) -> None:
    """A process has one time zone, so that saved for one camera holds for all."""
    use_zone(next(filter(None, (config.timezone for config in configs)), None))


def _strict_feed(config: Config, _: object) -> Feed:
    return config.feed()
