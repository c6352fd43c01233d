"""Names of devices and zones, which end up in topics, sentences and spreadsheets."""

import hashlib
import os
import re
import socket
from pathlib import Path

from breathcam.errors import InputError

STATE = "var/lib/breathcam"  # the service's
NAME = re.compile(r"[^\W_][\w.-]{0,47}")
# Burnt into the board, so they differ among clones of one image even if its machine-id was kept.
SERIALS = ("proc/device-tree/serial-number", "sys/module/tegra_fuse/parameters/tegra_chip_uid")


def check_name(name: str, what: str) -> str:
    if not (name.isascii() and NAME.fullmatch(name)):
        raise InputError(
            f"{what} {name!r} would break a topic; use up to 48 letters and digits, with no "
            "accent or space. After the first, '_', '-' and '.' will do too"
        )
    return name


def default_device_id(root: Path = Path("/")) -> str:
    """From the board's serial number, else its network cards' addresses and the machine id."""
    identity = b"".join(_read(root / name) for name in SERIALS)
    if not identity:
        cards = sorted((root / "sys/class/net").glob("*/device"))
        identity = b"".join(_read(card.parent / "address") for card in cards)
        identity += _read(root / "etc/machine-id") or socket.gethostname().encode()
    return f"breathcam-{hashlib.sha256(identity).hexdigest()[:8]}"


def default_state_dir() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    try:
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "breathcam"
    except RuntimeError:  # a container's user may have no home
        return Path("/", STATE)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes().strip(b"\0\n 0")
    except OSError:
        return b""
