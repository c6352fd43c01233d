"""The last nights of a history at a glance. SQLite counts the rates, and only the readings around
pauses are fetched, since a month has millions."""

from collections import Counter, defaultdict
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from breathcam.web.nights.dates import span_of
from breathcam.web.nights.figures import NightSummary
from breathcam.web.nights.history import History, Run
from breathcam.web.nights.pauses import PauseFinder
from breathcam.web.nights.stays import NOBODY, seconds_in, stays

NIGHTS = 30
# As Bed.stays has them.
SEEN = "status IN ('ok', 'no_breathing') OR reason = 'two_people'"
EMPTY = f"reason IN {NOBODY} OR (status = 'no_signal' AND reason IS NULL)"
MARGIN_S = 3600  # on either side of a night, so that a pause across noon is seen whole


def glances(
    history: History, device: str | None = None, until: date = date.max
) -> list[NightSummary]:
    """Newest first."""
    runs, found = history.runs(device), []
    names = history.names(runs)
    for night in [night for night in history.nights(device) if night <= until][:NIGHTS]:
        start, end = span_of(night)
        beds = defaultdict[tuple[str, str], list[Run]](list)
        for run in sorted(runs, key=lambda run: run.span):
            if run.meets(start - MARGIN_S, end + MARGIN_S):
                # Cut to the night, a run that goes on gives the same key for a night that is over.
                last_t = min(run.last_t, end + MARGIN_S - run.offset)
                cut = run._replace(last_t=last_t, last_time=run.offset + last_t)
                beds[run.device, names[run.device, run.name, run.zone]].append(cut)
        for bed, own in sorted(beds.items()):
            if any(run.meets(start, end) for run in own):
                found.append(_glance(history.path, night, bed, tuple(own)))
    return found


@lru_cache(maxsize=64 * NIGHTS)
def _glance(path: Path, night: date, bed: tuple[str, str], runs: tuple[Run, ...]) -> NightSummary:
    history, (start, end), finder, rates = (
        History(path),
        span_of(night),
        PauseFinder(),
        Counter[float](),
    )
    for run in runs:
        rates.update(history.rates(run, start, end))
        _find_pauses(finder, history, run, start - MARGIN_S, end + MARGIN_S)
    times = [
        min(max(at, start), end - 1) for run in runs if run.meets(start, end) for at in run.span
    ]
    pauses = sum(start <= pause.alarm < end for pause in finder.found)
    seen, empty = (
        np.sort(np.concatenate([history.times(run, start, end, where) for run in runs]))
        for where in (SEEN, EMPTY)
    )
    return NightSummary.of(
        night, bed, rates, seconds_in(stays(seen, empty, min(times), max(times))), pauses
    )


def _find_pauses(finder: PauseFinder, history: History, run: Run, start: float, end: float) -> None:
    """From each alarm, it reads on until breathing shows."""
    at = start if finder.is_waiting else history.first(run, start, end, "no_breathing")
    while at is not None:
        for record in history.records_of(run, at, end):
            finder.add(at := float(record.time), record)
            if not finder.is_waiting:
                break
        at = history.first(run, at + 1, end, "no_breathing")
