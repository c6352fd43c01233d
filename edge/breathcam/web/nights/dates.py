"""A night runs from noon to noon, in local time, and bears the date on which it begins."""

from contextlib import suppress
from datetime import date, datetime, time, timedelta

from breathcam.errors import InputError

NOON = time(12)
DAY_S = 86400
YEARS = range(1969, 2243)  # of the readings that can be read


def parse_night(text: str) -> date:
    with suppress(ValueError):
        if (night := date.fromisoformat(text)).year in YEARS:
            return night
    raise InputError(f"write the date as 2026-11-02, in a year from {YEARS[0]} to {YEARS[-1]}")


def night_of(at: float) -> date:
    return (datetime.fromtimestamp(at) - timedelta(hours=NOON.hour)).date()


def span_of(night: date) -> tuple[float, float]:
    start = datetime.combine(night, NOON)
    return start.timestamp(), (start + timedelta(days=1)).timestamp()


def morning_of(night: date) -> tuple[float, float]:
    """From midnight to noon."""
    return datetime.combine(night + timedelta(days=1), time()).timestamp(), span_of(night)[1]
