"""Finds the sensor that is plugged in, and looks again whenever it is lost."""

import logging
from contextlib import suppress
from pathlib import Path

from breathcam.sensors import open_source
from breathcam.sensors.source import Frames, Source

log = logging.getLogger(__name__)

SYS = Path("/sys")
USB = {"1e4e:0100": "lepton:", "09cb:1996": "flirone:", "045e:097c": "kinect:"}
CSI = {"unicam": "picamera:", "rp1-cfe": "picamera:", "vi-output": "jetson-csi:"}


def find_sensor() -> str | None:
    """Thermal and depth come first: nobody plugs one in by accident."""
    devices = (SYS / "bus/usb/devices").glob("*")
    plugged = {f"{_text(device / 'idVendor')}:{_text(device / 'idProduct')}" for device in devices}
    found = [name for identity, name in USB.items() if identity in plugged]
    nodes = sorted((SYS / "class/video4linux").glob("video*"), key=lambda node: int(node.name[5:]))
    found += [CSI[key] for node in nodes for key in CSI if _text(node / "name").startswith(key)]
    # A board's codecs are video devices too, and a webcam's second node carries only metadata.
    found += [
        f"/dev/{node.name}"
        for node in nodes
        if _text(node / "index") == "0" and (node / "device/driver").resolve().name == "uvcvideo"
    ]
    return found[0] if found else None


def source(name: str) -> Source:
    if first := find_sensor():
        open_source(first)  # a missing library is an error now, not a fault for ever
    said = None

    def read() -> Frames:
        nonlocal said
        found = find_sensor()
        if found is None:
            raise OSError("no sensor is plugged in")
        if found != said:
            log.info("auto: using %s", found)
        said = found
        yield from open_source(found).read()

    return Source("auto", read, device=True)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text().strip()
    return ""
