"""Sums up a bed's readings."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from breathcam.frame import Array
from breathcam.reading import PATTERNS
from breathcam.web.nights.beds import Bed
from breathcam.web.nights.stays import seconds_in

NO_READINGS = "no_readings"
STILL_S = 30  # between two movements
# Release 0.1.0 gave no reasons.
BY_STATUS = {
    "warming_up": "starting",
    "motion": "movement",
    "no_breathing": "pause",
    "no_signal": "not_found",
    "sensor_fault": "no_frames",
}


class NightSummary(NamedTuple):
    """One bed's night in three figures."""

    night: date
    device: str
    zone: str
    median: float | None
    measured: float  # the share of the time in bed
    pauses: int

    @classmethod
    def of(
        cls,
        night: date,
        bed: tuple[str, str],
        rates: Mapping[float, int],
        seconds: float,
        pauses: int,
    ) -> "NightSummary":
        """`rates` gives the seconds at each rate."""
        each = np.repeat(list(rates), list(rates.values()))
        median = round(float(np.median(each)), 1) if len(each) else None
        return cls(night, *bed, median, round(min(1, len(each) / max(1, seconds)), 3), pauses)


def glance(night: date, bed: Bed) -> NightSummary:
    rates = bed.rows["rr"][np.isfinite(bed.rows["rr"])]
    seconds_at = dict(zip(*np.unique(rates, return_counts=True)))
    return NightSummary.of(
        night, (bed.device, bed.zone), seconds_at, seconds_in(bed.stays()), len(bed.pauses)
    )


def figures(bed: Bed) -> dict[str, Any]:
    at, measured, seconds = bed.rows["at"], np.isfinite(bed.rows["rr"]), _seconds(bed)
    rates = bed.rows["rr"][measured].astype(float).round(3)
    found, in_bed = bed.stays(), np.zeros(len(at), bool)
    for start, end in found:
        in_bed[slice(*np.searchsorted(at, [start - 0.5, end + 0.5]))] = True
    moving = at[in_bed & bed.has("status", "motion")]
    patterns = Counter(
        {name: n for name, n in bed.seconds_of("pattern").items() if name in PATTERNS}
    )
    names = {"min": 0, "low": 5, "median": 50, "high": 95, "max": 100}
    rate = np.percentile(rates, [*names.values()]).round(1).tolist() if len(rates) else ()
    return {
        "device": bed.device,
        "zone": bed.zone,
        "start": _iso(at[0] - 1),
        "end": _iso(at[-1]),
        "seconds": seconds,
        "measured_s": len(rates),
        "unmeasured_s": _unmeasured(bed, ~measured, seconds - len(at)),
        "in_bed_s": seconds_in(found),
        "in_bed": [{"start": _iso(start - 1), "end": _iso(end)} for start, end in found],
        "unmeasured_in_bed_s": _unmeasured(
            bed, in_bed & ~measured, seconds_in(found) - int(in_bed.sum())
        ),
        "moving_s": len(moving),
        "movements": int(np.count_nonzero(np.diff(moving, prepend=-np.inf) > STILL_S)),
        "rate": dict(zip(names, rate)) or None,
        "pauses": [
            {
                "start": _iso(one.start),
                "length_s": round(one.end - one.start),
                "end_seen": not one.open,
            }
            for one in bed.pauses
        ],
        "alarms": [
            one._asdict()
            | {key: at and _iso(at) for key, at in zip(("start", "answered", "end"), one[1:4])}
            for one in bed.alarms
        ],
        "patterns_s": dict(patterns.most_common()),
    }


def _unmeasured(bed: Bed, where: Array, without_readings_s: int) -> dict[str, int]:
    missing = Counter({why: count for why, count in bed.seconds_of("reason", where).items() if why})
    for status, count in bed.seconds_of("status", where & (bed.rows["reason"] == 0)).items():
        missing[BY_STATUS[str(status)]] += count
    return dict((missing + Counter({NO_READINGS: without_readings_s})).most_common())


def _seconds(bed: Bed) -> int:
    return round(bed.rows["at"][-1] - bed.rows["at"][0]) + 1


def _iso(at: float) -> str:
    return datetime.fromtimestamp(int(at), timezone.utc).isoformat().replace("+00:00", "Z")
