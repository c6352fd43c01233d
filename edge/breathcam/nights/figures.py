"""Puts each bed's readings on one line of time, and sums them up."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from breathcam.nights.dates import span_of
from breathcam.nights.records import Record
from breathcam.reading import PATTERNS

SCHEMA = 1
NO_READINGS = "no_readings"
# Release 0.1.0 gave no reasons.
BY_STATUS = {
    "warming_up": "starting",
    "motion": "movement",
    "no_breathing": "pause",
    "no_signal": "not_found",
    "sensor_fault": "no_frames",
}
USUAL_ALARM_S, USUAL_RATE = 15, 15  # for a pause whose start is not in the file
LAG_S = 2  # from the first breath until the alarm ends; measured on made pauses
FOUND_S = 15  # breathing that shows within this time of an alarm is what ended it


class Pause(NamedTuple):
    start: float
    end: float
    open: bool  # its end was not seen


class Bed(NamedTuple):
    device: str
    zone: str
    at: list[float]  # when each second ended
    records: list[Record]
    note: str | None = None  # on what could not be read


def beds(records: Iterable[Record], night: date | None = None) -> list[Bed]:
    """Within a run the sensor's clock counts, since the wall clock may step, and means nothing for
    a file that was read at speed. The run is placed by its last time, which is the likeliest to
    have been set right, and never over the run before it."""
    runs = defaultdict[tuple[str, str], dict[str, dict[float, Record]]](lambda: defaultdict(dict))
    for record in records:
        runs[record.device, record.zone][record.run][record.t] = record
    start, end = span_of(night) if night else (-np.inf, np.inf)
    found = []
    for (device, zone), own in sorted(runs.items()):
        bed, free = Bed(device, zone, [], []), -np.inf
        ordered = [[run[t] for t in sorted(run)] for run in own.values()]
        for run in sorted(ordered, key=lambda run: float(run[-1].time)):
            offset = max(round(float(run[-1].time) - run[-1].t), free + 1 - run[0].t)
            kept = [record for record in run if start <= offset + record.t < end]
            bed.at.extend(offset + record.t for record in kept)
            bed.records.extend(kept)
            free = offset + run[-1].t
        found += [bed] if bed.at else []
    return found


def why_not(record: Record) -> str:
    return record.reason or BY_STATUS[record.status]


def pauses(bed: Bed) -> list[Pause]:
    """Those that raised the alarm: from the end of the last breath to the start of the next.

    Only breathing ends one. If the monitor lost sight of it, it is known to have lasted until then.
    """
    found: list[Pause] = []
    rate, last = float(USUAL_RATE), None
    for at, record in zip(bed.at, bed.records):
        if record.status == "no_breathing":
            since = record.since_breath
            start = at - (max(0, since - 30 / rate) if since else USUAL_ALARM_S)
            if found and (last or start <= found[-1].end):
                start = found.pop().start
            found.append(Pause(start, at, open=True))
            last = record
        elif last and _shows_breathing(record, at - found[-1].end):
            start, end, _ = found[-1]
            if record.run == last.run and at - end <= FOUND_S:
                found[-1] = Pause(start, end + 1 - LAG_S, open=False)
            last = None
        rate = record.rr or rate
    return found


def _shows_breathing(record: Record, since_alarm_s: float) -> bool:
    since = record.since_breath
    return record.rr is not None or (since is not None and since < since_alarm_s + 2 * LAG_S)


def figures(bed: Bed) -> dict[str, Any]:
    rates = [record.rr for record in bed.records if record.rr is not None]
    seconds = round(bed.at[-1] - bed.at[0]) + 1
    missing = Counter(why_not(record) for record in bed.records if record.rr is None)
    missing += Counter({NO_READINGS: seconds - len(bed.at)})
    patterns = Counter(record.pattern for record in bed.records if record.pattern in PATTERNS)
    names = {"min": 0, "low": 5, "median": 50, "high": 95, "max": 100}
    return {
        "device": bed.device,
        "zone": bed.zone,
        "start": _iso(bed.at[0] - 1),
        "end": _iso(bed.at[-1]),
        "seconds": seconds,
        "measured_s": len(rates),
        "unmeasured_s": dict(missing.most_common()),
        "rate": dict(zip(names, np.percentile(rates, [*names.values()]).round(1).tolist()))
        if rates
        else None,
        "pauses": [
            {"start": _iso(start), "length_s": round(end - start), "end_seen": not is_open}
            for start, end, is_open in pauses(bed)
        ],
        "patterns_s": dict(patterns.most_common()),
    } | ({"note": bed.note} if bed.note else {})


def summary(found: Iterable[Bed]) -> dict[str, object]:
    note = "breathcam is not a medical device."
    return {"schema": SCHEMA, "note": note, "zones": [figures(bed) for bed in found]}


def _iso(at: float) -> str:
    return datetime.fromtimestamp(round(at), timezone.utc).isoformat().replace("+00:00", "Z")
