"""`breathcam install`: the unit, udev rules and a config. It starts nothing, so that it
works in a chroot."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.text import credentials
from breathcam.text.files import write_bytes
from breathcam.text.names import STATE

UNIT = "etc/systemd/system/breathcam.service"
ENABLED = "etc/systemd/system/multi-user.target.wants/breathcam.service"
RULES = "etc/udev/rules.d/70-breathcam.rules"
CONFIG = "etc/breathcam/breathcam.toml"
SECRETS = tuple(f"etc/breathcam/{name}" for name in credentials.NAMES)
JETSON = "usr/sbin/nvargus-daemon", "etc/nv_tegra_release"
CARD_UNITS = [f"etc/systemd/system/breathcam-{name}.service" for name in ("card", "address")]
UDEV_SOCKET = "/run/udev/control"
RELOAD = (
    ("control", "--reload"),
    ("trigger", "--action=change", *(f"--subsystem-match={s}" for s in ("usb", "spidev", "gpio"))),
)
GROUPS = ("video", "dialout", "render", "spi", "gpio")


def service_state_dir(root: Path = Path("/")) -> Path | None:
    """Where the service keeps its state, if it is installed and we may write there."""
    return root / STATE if (root / UNIT).exists() and os.geteuid() == 0 else None


def template(name: str) -> str:
    return (files("breathcam.systemd") / name).read_text()


def unit_text(root: Path, python: str) -> str:
    if not python.startswith("/") or not python.isprintable() or set(python) & set("\"'\\$"):
        raise InputError(f"systemd cannot start {python!r}; give --python a plain absolute path")
    # A group that does not exist stops the unit from starting.
    groups = list(GROUPS[:2])
    with suppress(OSError):
        known = {line.split(":")[0] for line in (root / "etc/group").read_text().splitlines()}
        groups = [group for group in GROUPS if group in known]
    text = template("breathcam.service")
    text = text.replace("Groups=video dialout", f"Groups={' '.join(groups)}")
    if not any((root / name).exists() for name in JETSON):
        text = re.sub(r"(?ms)^# A Jetson's CSI.*?\n\n", "\n", text)
    if python.startswith(("/home/", "/root/")):
        text = text.replace("ProtectHome=yes", "ProtectHome=read-only")
    return text.replace("/opt/breathcam/bin/python", f'"{python.replace("%", "%%")}"')


def install(root: Path, python: str = sys.executable) -> Iterator[str]:
    """Yields a line for each thing done."""
    if not root.is_dir():
        raise InputError(f"there is no folder {root}; give --root the image's mounted root")
    contents = {UNIT: unit_text(root, python), RULES: template("70-breathcam.rules")}
    contents |= {CONFIG: template("breathcam.toml")} | dict.fromkeys(SECRETS, "")
    upgrade = os.path.lexists(root / UNIT)  # which leaves a disabled or masked service so
    try:
        for name, text in contents.items():
            path = _inside(root, name)
            theirs = name not in (UNIT, RULES) or path.is_symlink()
            if os.path.lexists(path) and (theirs or (path.is_file() and path.read_text() == text)):
                yield f"kept {path}"
                continue
            write_bytes(path, text.encode())
            path.chmod(0o600 if name in SECRETS else 0o644)
            yield f"wrote {path}"
        for path in (root / name for name in CARD_UNITS if (root / name).is_file()):
            # A card's units come with its image, and up to 0.3.0 they named another module.
            write_bytes(path, path.read_bytes().replace(b".service.tools.", b".tools."))
        link = _inside(root, ENABLED)
        if not (upgrade or link.is_symlink()):
            link.symlink_to(f"/{UNIT}")
            yield "enabled breathcam.service for the next boot"
    except (OSError, InputError) as error:
        raise InputError(f"cannot install under {root}: {reason(error)}; try sudo") from error


def reload_rules() -> Iterator[str]:
    """So that a sensor which is plugged in already becomes readable. A chroot has no udev."""
    if not Path(UDEV_SOCKET).exists():
        return
    try:
        for arguments in RELOAD:
            subprocess.run(["udevadm", *arguments], check=True, capture_output=True, timeout=30)
        yield "reloaded udev's rules"
    except (OSError, subprocess.SubprocessError):
        yield "could not reload udev's rules; reboot before you use a USB or SPI sensor"


def uninstall(root: Path) -> Iterator[str]:
    """The config, the secrets and the spool stay."""
    for path in (root / ENABLED, root / UNIT, root / RULES):
        if os.path.lexists(path) and path.parent.resolve().is_relative_to(root.resolve()):
            try:
                path.unlink()
            except OSError as error:
                raise InputError(f"cannot remove {path}: {reason(error)}; try sudo") from error
            yield f"removed {path}"


def _inside(root: Path, name: str) -> Path:
    """Resolves a path within `root`, since an image's absolute links would point into the host."""
    path = root / name
    if not path.parent.resolve().is_relative_to(root.resolve()):
        raise InputError(f"{path.parent} is a link that leads out of it")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
