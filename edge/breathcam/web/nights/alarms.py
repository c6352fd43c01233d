"""A night's alarms, each with when it was answered."""

from collections.abc import Iterable
from typing import NamedTuple

SILENCED = "silenced"  # as a state in the history


class PastAlarm(NamedTuple):
    alarm: str
    start: float
    answered: float | None = None
    end: float | None = None  # None if it was still open
    ended_by: str | None = None  # None too in a file of readings, which does not say


def past_alarms(
    changes: Iterable[tuple[float, str, str, str, str | None, str]],
) -> list[tuple[str, PastAlarm]]:
    """With their zones, from rows of time, zone, alarm, state, ended_by and id."""
    found: dict[str, tuple[str, PastAlarm]] = {}
    for at, zone, name, state, ended_by, key in changes:
        zone, alarm = found.get(key) or (zone, PastAlarm(name, at))
        if not alarm.answered and (state == SILENCED or ended_by == "acknowledged"):
            alarm = alarm._replace(answered=at)
        found[key] = zone, alarm._replace(end=at, ended_by=ended_by) if state == "end" else alarm
    return list(found.values())
