"""A worker process: it runs some cameras, each in a thread, and sends their seconds to the parent.

The parent sends a Job and gets Ready, or an Ended with no device. Then it sends each camera's
Orders as they change, and None to stop them. Log records cross too.
"""

import logging
import os
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

from breathcam.errors import InputError, reason
from breathcam.service.camera import Camera
from breathcam.service.job import Job


class Ready(NamedTuple):
    faults: list[str]  # of the back ends


class Ended(NamedTuple):
    device: str | None
    error: Exception | None = None


class Logged(NamedTuple):
    level: int
    text: str


class Pipe:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()

    def send(self, message: object) -> None:
        """It waits while the parent is behind."""
        with self._lock, suppress(OSError):  # the main thread sees that the parent has gone
            self._connection.send(message)


class Forward(logging.Handler):
    def __init__(self, pipe: Pipe) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(Logged(record.levelno, record.getMessage()))


def serve(connection: Connection) -> None:
    pipe, log = Pipe(connection), logging.getLogger("breathcam")
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [Forward(pipe)], False
    job: Job = connection.recv()
    try:
        opened, faults = job.open()
    except Exception as error:
        pipe.send(Ended(None, _plain(error)))
        return
    pipe.send(Ready(faults))
    cameras, running = {one.device: one for one in opened}, set()
    with suppress(EOFError, OSError):
        while True:
            if (orders := connection.recv()) is None:
                for camera in opened:
                    camera.stop()
                continue
            (camera := cameras[orders.config.device]).order(orders)
            if camera not in running:  # only now are the parent's outputs open
                running.add(camera)
                threading.Thread(target=_run, args=(camera, pipe), daemon=True).start()
    for backend in {camera.backend for camera in opened}:
        backend.close()
    os._exit(0)  # without waiting for a driver that hangs


def _run(camera: Camera, pipe: Pipe) -> None:
    try:
        for second in camera.seconds():
            pipe.send((camera.device, second))
    except Exception as error:
        pipe.send(Ended(camera.device, _plain(error)))
    else:
        pipe.send(Ended(camera.device))


def _plain(error: Exception) -> Exception:
    """A library's own exceptions may not survive pickling."""
    if isinstance(error, InputError):
        return InputError(str(error))
    return RuntimeError(f"{type(error).__name__}: {reason(error)}")
