"""`breathcam report`: a night on one page that needs nothing else."""

import logging
from collections.abc import Callable
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from breathcam.errors import InputError
from breathcam.reading import ALARM_WORDS, PATTERN_WORDS, REASONS
from breathcam.text.clock import lasting, local, unambiguous
from breathcam.text.files import starts_with
from breathcam.web.nights.beds import Bed, beds
from breathcam.web.nights.chart import Chart, chart
from breathcam.web.nights.dates import DAY_S, night_of, span_of
from breathcam.web.nights.figures import NO_READINGS, NightSummary, figures, glance
from breathcam.web.nights.glances import MARGIN_S, NIGHTS, glances
from breathcam.web.nights.history import NAME, Damaged, History, Run
from breathcam.web.nights.records import Records
from breathcam.web.nights.renames import Names
from breathcam.web.nights.salvage import salvage

if TYPE_CHECKING:
    from jinja2 import Template

log = logging.getLogger(__name__)

T = TypeVar("T")

SCHEMA = 1
AROUND_S = 900
SQLITE = b"SQLite format 3"
WHY = {reason: text.partition(":")[0] for reason, text in REASONS.items()}
WHY[NO_READINGS] = "No readings were kept"


class NoReadings(InputError):
    pass


class Report(NamedTuple):
    beds: list[Bed]
    glances: list[NightSummary]  # of this night and those before it, newest first
    note: str | None = None  # on what could not be read


def load(path: Path, night: date | None = None, device: str | None = None) -> Report:
    """All of a file, or the last night of a history, unless a night is named."""
    path = path / NAME if path.is_dir() else path
    # To open and close the file here would drop the locks of this process's own writer.
    if path.name == NAME or starts_with(path, SQLITE):
        report, note = _read(path, lambda history: _of_history(history, night, device))
    else:
        records = Records(path)
        found = beds(record for record in records if device in (None, record.device))
        seen = [glance(*part) for bed in found for part in _nights(bed, night or date.max)]
        seen.sort(key=lambda one: one.night, reverse=True)
        report, note = Report(_within(found, night) if night else found, seen), records.note
    if not report.beds:
        which = f" of {device}" * bool(device) + f" for the night of {night}" * bool(night)
        raise NoReadings(f"{path} holds no readings{which}" + (f". {note}" if note else ""))
    return report._replace(note=note)


def nights(path: Path) -> list[date]:
    """Of a history, newest first."""
    return _read(path, History.nights)[0] if path.exists() else []


def at_a_glance(path: Path) -> list[NightSummary]:
    return _read(path, glances)[0] if path.exists() else []


def summary(report: Report) -> dict[str, object]:
    note = {"note": report.note} if report.note else {}
    return {
        "schema": SCHEMA,
        "note": "breathcam is not a medical device.",
        "zones": [figures(bed) | note for bed in report.beds],
        "nights": [one._asdict() | {"night": str(one.night)} for one in report.glances],
    }


def page(report: Report) -> str:
    times = [at for bed in report.beds for at in bed.rows["at"][[0, -1]]]
    sections = [
        {
            "bed": bed,
            "figures": figures(bed),
            "stays": bed.stays(),
            "charts": _charts(bed),
            "glances": [one for one in report.glances if one[1:3] == (bed.device, bed.zone)],
        }
        for bed in report.beds
    ]
    return _template().render(
        start=min(times) - 1, end=max(times), sections=sections, note=report.note
    )


def _of_history(history: History, night: date | None, device: str | None) -> Report:
    if not (night := night or history.last_night(device)):
        return Report([], [])
    start, end = span_of(night)
    names = history.names(runs := history.runs(device))
    found = beds(history.records(start - MARGIN_S, end + MARGIN_S, device), names)
    found = _within([_with_alarms(bed, history, runs, names) for bed in found], night)
    return Report(found, glances(history, device, night) if found else [])


def _with_alarms(bed: Bed, history: History, runs: list[Run], names: Names) -> Bed:
    def bed_of(zone: str, at: float) -> str:
        own = (run for run in runs if (run.device, run.zone) == (bed.device, zone))
        run = min(own, key=lambda run: max(run.span[0] - at, at - run.span[1]), default=None)
        return names[run.device, run.name, run.zone] if run else zone

    first, last = bed.rows["at"][[0, -1]]
    alarms = (one for one in history.alarms(bed.device) if first - 1 <= one[1].start <= last + 1)
    return bed._replace(alarms=[one for zone, one in alarms if bed_of(zone, one.start) == bed.zone])


def _read(path: Path, query: Callable[[History], T]) -> tuple[T, str | None]:
    """With a note on what could not be read, if the history is damaged."""
    try:
        return query(History(path)), None
    except Damaged:
        with TemporaryDirectory() as folder:
            note = salvage(path, copy := History(Path(folder, NAME)))
            log.warning("%s: %s", path, note)
            return query(copy), note


def _within(found: list[Bed], night: date) -> list[Bed]:
    return [part for bed in found if len((part := bed.within(night)).rows)]


def _nights(bed: Bed, until: date = date.max) -> list[tuple[date, Bed]]:
    """The newest ones that have readings, newest first."""
    at, found = bed.rows["at"], list[tuple[date, Bed]]()
    end = len(at)
    while end and len(found) < NIGHTS:
        night = night_of(at[end - 1])
        part = bed.within(night)
        found += [(night, part)] * (night <= until)
        end -= max(1, len(part.rows))
    return found


def _charts(bed: Bed) -> list[tuple[date | None, Chart]]:
    """A long file gets one for each night."""
    if bed.rows["at"][-1] - bed.rows["at"][0] <= DAY_S + MARGIN_S:  # a night may have 25 hours
        return [(None, chart(_around_stays(bed)))]
    return [(night, chart(_around_stays(part))) for night, part in reversed(_nights(bed))]


def _around_stays(bed: Bed) -> Bed:
    """Without the hours of an empty bed before and after."""
    if not (stays := bed.stays()):
        return bed
    first, last = bed.rows["at"].searchsorted([stays[0][0] - AROUND_S, stays[-1][1] + AROUND_S])
    return bed._replace(rows=bed.rows[first:last])


@cache
def _template() -> "Template":
    import jinja2  # a unit that makes no report saves its memory

    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"lasting": lasting, "local": local, "clock": unambiguous}
    environment.globals |= {"WHY": WHY, "PATTERNS": PATTERN_WORDS, "ALARMS": ALARM_WORDS}
    return environment.get_template("report.html")
