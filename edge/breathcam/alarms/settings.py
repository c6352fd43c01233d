"""What a user may set of the alarms."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from breathcam import defaults
from breathcam.errors import InputError
from breathcam.text.clock import timestamp
from breathcam.text.timezones import find_zone, was_never_set

RATE_LIMITS = 1, 200  # breaths a minute
DAY_MINUTES = 24 * 60
_TIME = r"\s*(\d{1,2})(?:[:.h]?(\d\d))?(?::00)?\s*(?:([ap])\.?m\.?)?\s*"
HOURS = re.compile(rf"{_TIME}(?:[-\u2010-\u2015\u2212]|to){_TIME}", re.IGNORECASE)


@dataclass(frozen=True)
class AlarmSettings:
    no_rate_after: float = defaults.NO_RATE_AFTER_S
    rate_high: float | None = None
    rate_low: float | None = None
    watch_hours: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        low, high = RATE_LIMITS
        for key in ("rate_high", "rate_low"):
            if (limit := getattr(self, key)) is not None and not low <= limit <= high:
                raise InputError(f"{key} must be from {low} to {high} a minute, not {limit}")
        if (self.rate_low or 0) >= (self.rate_high or math.inf):
            raise InputError(f"rate_low must be under rate_high, which is {self.rate_high:g}")
        if self.watch_hours is not None:
            parse_hours(self.watch_hours)
        if self.timezone is not None:
            find_zone(self.timezone)

    @property
    def hours_are_unknown(self) -> bool:
        """Whether the time zone was never set. In the wrong one, `watch_hours` would turn `no_rate`
        off for most of the night."""
        return bool(self.watch_hours and not self.timezone and was_never_set())

    def is_watch_time(self, time: str) -> bool:
        """Whether a bed should be occupied at a reading's `time`."""
        if self.watch_hours is None or self.hours_are_unknown:
            return True
        start, length = parse_hours(self.watch_hours)
        at = datetime.fromtimestamp(
            timestamp(time), find_zone(self.timezone) if self.timezone else None
        )
        return (60 * at.hour + at.minute - start) % DAY_MINUTES < length


@lru_cache(maxsize=64)
def parse_hours(text: str) -> tuple[int, int]:
    """The start and the length, in minutes."""
    found = HOURS.fullmatch(text) if len(text) < 100 else None
    try:
        if not found or bool(found[3]) != bool(found[6]):
            raise ValueError
        start, end = _minutes(*found.groups()[:3]), _minutes(*found.groups()[3:])
    except ValueError:
        raise InputError(f"watch_hours must be like 19:00-07:00, not {text!r}") from None
    if start == end:
        raise InputError("watch_hours start and end at the same time; leave them out for always")
    return start, (end - start) % DAY_MINUTES or DAY_MINUTES


def _minutes(hour: str, minute: str | None, half: str | None) -> int:
    hours, minutes = int(hour), int(minute or 0)
    if minutes > 59 or 60 * hours + minutes > DAY_MINUTES or (half and not 1 <= hours <= 12):
        raise ValueError
    return 60 * (hours % 12 + 12 * (half.lower() == "p") if half else hours) + minutes
