"""The time zone of `watch_hours`, nights and alerts."""

import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from breathcam.errors import InputError

# A card or a container is built with this file. It names the zone that the system had then.
FACTORY = Path("/usr/local/share/breathcam/factory-timezone")
SYSTEMS = os.environ.get("TZ")
NEVER_SET = (
    "The time zone was never set, so watch_hours are not used and the bed is watched at all "
    "hours. Set timezone, as in Europe/Oslo."
)


@cache
def find_zone(name: str) -> ZoneInfo:
    """In any letter case, and with spaces for underscores."""
    known = {own.lower(): own for own in available_timezones()}
    if (key := name.strip().lower().replace(" ", "_")) in known:
        return ZoneInfo(known[key])
    cities = [own for lower, own in sorted(known.items()) if lower.endswith(f"/{key}")]
    hint = f"write it as {cities[0] if cities else 'Europe/Oslo'}"
    raise InputError(f"there is no timezone {name[:64]!r}; {hint}")


def use_zone(name: str | None) -> None:
    """For all local times in this process. None is the system's."""
    if zone := find_zone(name).key if name else SYSTEMS:
        os.environ["TZ"] = zone
    else:
        os.environ.pop("TZ", None)
    time.tzset()
    _name_of.cache_clear()


def zone_name() -> str:
    """The name of the time zone in use."""
    return _name_of(os.environ.get("TZ", "").lstrip(":") or "/etc/localtime")


@cache
def _name_of(named: str) -> str:
    path = os.path.realpath(named) if named.startswith("/") else named
    return time.tzname[0] if path == "/etc/localtime" else path.rpartition("zoneinfo/")[2]


def was_never_set() -> bool:
    with suppress(OSError):
        return not os.environ.get("TZ") and FACTORY.read_text().strip() == zone_name()
    return False
