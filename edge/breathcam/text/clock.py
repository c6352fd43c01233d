"""The wall clock, and times as people read them."""

import ctypes
from contextlib import suppress
from datetime import datetime, timezone

TIMEX_BYTES = 512  # more than any kernel's struct. All zeros, it only asks
UNSYNCHRONISED = 5


def is_synchronised() -> bool:
    """The kernel knows, whichever program sets the time."""
    with suppress(OSError, AttributeError):
        return (
            0
            <= ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(TIMEX_BYTES))
            < UNSYNCHRONISED
        )
    return False


def timestamp(time: str) -> float:
    """Parses a reading's `time`, which is in UTC. Python 3.10 does not accept the Z."""
    at = datetime.fromisoformat(time.replace("Z", "+00:00"))
    return at.replace(tzinfo=at.tzinfo or timezone.utc).timestamp()


def iso(at: float) -> str:
    """Formats a timestamp as a reading's `time`."""
    stamp = datetime.fromtimestamp(at, timezone.utc).isoformat(timespec="milliseconds")
    return stamp.replace("+00:00", "Z")


def local(at: float, form: str = "%H:%M:%S") -> str:
    return datetime.fromtimestamp(at).astimezone().strftime(form)


def unambiguous(at: float, form: str = "%H:%M:%S") -> str:
    """With the zone's name, in the hour that the clocks repeat."""
    wall = datetime.fromtimestamp(at)
    repeated = wall.replace(fold=0).timestamp() != wall.replace(fold=1).timestamp()
    return local(at, form + " %Z" * repeated)


def lasting(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"
