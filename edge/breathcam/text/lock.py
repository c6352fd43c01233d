"""One unattended run for each device in a state folder. A second would answer its alarms."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from breathcam.errors import InputError


@contextmanager
def locked(state_dir: Path, device: str) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            state_dir.mkdir(0o700, parents=True, exist_ok=True)
            file = os.open(state_dir / f".lock-{device}", os.O_CREAT, 0o600)
            stack.callback(os.close, file)
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{device} is already running from {state_dir}; stop it, or give this run "
                "another --device-id or --state-dir"
            ) from None
        except OSError:  # a folder that cannot be written holds nothing to fight over
            pass
        yield


def is_running(state_dir: Path, device: str) -> bool:
    try:
        with locked(state_dir, device):
            return False
    except InputError:
        return True
