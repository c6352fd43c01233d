"""A night runs from noon to noon, in local time, and bears the date on which it begins."""

from datetime import date, datetime, time, timedelta

NOON = time(12)


def night_of(at: float) -> date:
    return (datetime.fromtimestamp(at) - timedelta(hours=NOON.hour)).date()


def span_of(night: date) -> tuple[float, float]:
    start = datetime.combine(night, NOON)
    return start.timestamp(), (start + timedelta(days=1)).timestamp()
