"""Messages to systemd, and a watchdog where there is no systemd."""

import faulthandler
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

EXTEND_EVERY_S = 20
LONGEST_START_S = 1800
HUNG_S = 30  # as WatchdogSec in the unit file


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


@contextmanager
def slow_start(status: str) -> Iterator[None]:
    """Keep asking for more time to start, but not for ever."""
    done = threading.Event()
    message = f"EXTEND_TIMEOUT_USEC={6 * EXTEND_EVERY_S * 10**6}\nSTATUS={status}"

    def ask() -> None:
        for _ in range(LONGEST_START_S // EXTEND_EVERY_S):
            if done.wait(EXTEND_EVERY_S):
                return
            notify(message)

    notify(message)
    threading.Thread(target=ask, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def watchdog(own: bool) -> Iterator[Callable[[], None]]:
    """Yields a function to call at each reading. With `own`, the process ends itself when the calls
    stop, even in a hang in native code, so that a container is restarted."""
    own = own and "WATCHDOG_USEC" not in os.environ

    def feed() -> None:
        notify("WATCHDOG=1")
        if own:
            faulthandler.dump_traceback_later(HUNG_S, exit=True, file=2)

    try:
        if own:
            feed()
        yield feed
    finally:
        if own:
            faulthandler.cancel_dump_traceback_later()
