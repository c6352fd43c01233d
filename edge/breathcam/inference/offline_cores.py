"""Lets onnxruntime load on a board whose power mode has turned some cores off, as a Jetson's does.

Before 1.32 it counts the cores that are present, indexes those that are online, and aborts. So this
process gets a view of /sys in which the two lists are the same.
"""

import ctypes
import logging
import os
import platform
from contextlib import suppress
from pathlib import Path

from breathcam.errors import reason

log = logging.getLogger(__name__)

CPUS = Path("/sys/devices/system/cpu")
FIXED_IN = 1, 32
CLONE_NEWNS, CLONE_NEWUSER = 0x20000, 0x10000000
MS_BIND, MS_REC, MS_SLAVE = 0x1000, 0x4000, 0x80000


def hide_if_needed() -> None:
    """The service has this view from its unit file, since its sandbox forbids namespaces."""
    if platform.machine() != "aarch64" or not _some_are_off(CPUS) or _version() >= FIXED_IN:
        return
    try:
        hide(CPUS)
    except OSError as error:
        log.warning(
            "onnxruntime may abort, since some cores are off (%s); import it through breathcam "
            "before any thread starts, or choose a power mode with every core",
            reason(error),
        )


def hide(cpus: Path) -> None:
    """Only this process and its children see it. It needs no root, while it has one thread."""
    libc, user, group = ctypes.CDLL(None, use_errno=True), os.geteuid(), os.getegid()

    def check(result: int) -> None:
        if result:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    if libc.unshare(CLONE_NEWNS):
        check(libc.unshare(CLONE_NEWUSER | CLONE_NEWNS))
        maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}
        for name, text in maps.items():
            Path("/proc/self", name).write_text(text)
    check(libc.mount(None, b"/sys", None, MS_REC | MS_SLAVE, None))
    check(libc.mount(bytes(cpus / "online"), bytes(cpus / "present"), None, MS_BIND, None))


def _some_are_off(cpus: Path) -> bool:
    with suppress(OSError):
        return (cpus / "online").read_text() != (cpus / "present").read_text()
    return False


def _version() -> tuple[int, ...]:
    from importlib.metadata import PackageNotFoundError, version

    with suppress(PackageNotFoundError, ValueError):  # NVIDIA's build has another name
        return tuple(map(int, version("onnxruntime").split(".")[:2]))
    return (0,)
