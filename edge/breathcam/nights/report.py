"""`breathcam report`: a night on one page that needs nothing else."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from html import escape
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from breathcam.errors import InputError
from breathcam.nights.chart import chart
from breathcam.nights.dates import night_of, span_of
from breathcam.nights.figures import NO_READINGS, Bed, beds, figures, pauses
from breathcam.nights.history import DAY_S, NAME, Damaged, History
from breathcam.nights.records import read_records
from breathcam.nights.salvage import salvage
from breathcam.reading import PATTERN_WORDS, REASONS
from breathcam.text.clock import lasting, local
from breathcam.text.files import starts_with

log = logging.getLogger(__name__)

T = TypeVar("T")

SQLITE = b"SQLite format 3"
MAX_CHARTS = 31
WHY = {reason: text.partition(":")[0] for reason, text in REASONS.items()}
WHY[NO_READINGS] = "No readings were kept"
KEY = (
    '<p class="key"><span><i class="line"></i>rate, and its range</span>'
    '<span><i class="measured"></i>measured</span><span><i class="moving"></i>moving</span>'
    '<span><i class="unseen"></i>not seen</span><span><b>▼</b> pause</span>'
    "<span><i></i>no readings</span></p>"
)


def load(path: Path, night: date | None = None, device: str | None = None) -> list[Bed]:
    """All of a file, or the last night of a history, unless a night is named."""
    path = path / NAME if path.is_dir() else path
    if starts_with(path, SQLITE):
        found, note = _read(path, lambda history: _night(history, night, device))
        found = [bed._replace(note=note) for bed in found]
    else:
        found = beds((r for r in read_records(path) if device in (None, r.device)), night)
    if not found:
        which = f" of {device}" * bool(device) + f" for the night of {night}" * bool(night)
        raise InputError(f"{path} holds no readings{which}")
    return found


def nights(path: Path) -> list[date]:
    """Of a history, newest first."""
    return _read(path, History.nights)[0] if path.exists() else []


def _night(history: History, night: date | None, device: str | None) -> list[Bed]:
    nights = [night] if night else history.nights(device)
    return beds(history.records(nights[0], device)) if nights else []


def _read(path: Path, query: Callable[[History], T]) -> tuple[T, str | None]:
    """With a note on what could not be read, if the history is damaged."""
    try:
        return query(History(path)), None
    except Damaged:
        with TemporaryDirectory() as folder:
            note = salvage(path, copy := History(Path(folder, NAME)))
            log.warning("%s: %s", path, note)
            return query(copy), note


def page(found: list[Bed]) -> str:
    start, end = min(bed.at[0] for bed in found) - 1, max(bed.at[-1] for bed in found)
    day = "%a %-d %b %Y, %H:%M"
    title = f"{local(start, day)} to {local(end, day)} {local(end, '%Z')}"
    template = (files(__package__) / "report.html").read_text("utf-8")
    return template.replace("$WHEN", title).replace("$BEDS", "\n".join(map(_section, found)))


def _section(bed: Bed) -> str:
    own, stops = figures(bed), pauses(bed)
    rate, seconds = own["rate"], own["seconds"]
    longest = max((pause["length_s"] for pause in own["pauses"]), default=0)
    tiles = [
        (
            f"{rate['median']:.1f}" if rate else "No rate",
            f"breaths a minute; mostly {rate['low']:.0f} to {rate['high']:.0f}" if rate else "",
        ),
        (
            _share(own["measured_s"], seconds),
            f"measured: {lasting(own['measured_s'])} of {lasting(seconds)}",
        ),
        (
            f"{len(stops) or 'No'} pause{'s' * (len(stops) != 1)}",
            f"the longest {lasting(longest)}" if stops else "raised the alarm",
        ),
    ]
    form = "%a %H:%M:%S" if seconds <= DAY_S else "%-d %b %H:%M:%S"
    lengths = [
        (local(p.start, form), "at least " * p.open + lasting(p.end - p.start)) for p in stops
    ]
    name = bed.device if bed.zone == "main" and bed.device else f"{bed.device} {bed.zone}"
    return "".join(
        [
            f"<section><h2>{escape(name)}</h2>",
            f"<p><b>{escape(bed.note)}</b></p>" if bed.note else "",
            '<div class="tiles">',
            *(f"<p><b>{value}</b>{words}</p>" for value, words in tiles),
            "</div>",
            *(heading + chart(part, stops) for heading, part in _nights(bed)),
            f'{KEY}<div class="tables">',
            _table("Pauses", lengths, "None. One can be missed while there is no rate."),
            _table(
                "Why there was no rate",
                _rows(own["unmeasured_s"], WHY, seconds),
                "There always was.",
            ),
            _table("Patterns", _rows(own["patterns_s"], PATTERN_WORDS, seconds), "None was clear."),
            "</div></section>",
        ]
    )


def _nights(bed: Bed) -> Iterator[tuple[str, Bed]]:
    """A chart for each night of a long file, the newest ones at most."""
    if bed.at[-1] - bed.at[0] <= DAY_S:
        yield "", bed
        return
    end, parts = len(bed.at), list[tuple[str, Bed]]()
    while end and len(parts) < MAX_CHARTS:
        night = night_of(bed.at[end - 1])
        start = bisect_left(bed.at, span_of(night)[0])
        part = bed._replace(at=bed.at[start:end], records=bed.records[start:end])
        parts.append((f"<h3>The night of {night:%A %-d %B}</h3>", part))
        end = start
    yield from reversed(parts)


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.0f}&nbsp;%" if 200 * part >= whole or not part else "&lt;1&nbsp;%"


def _rows(times: Mapping[str, int], words: Mapping[str, str], whole: int) -> list[tuple[str, ...]]:
    return [(escape(words.get(key, key)), lasting(s), _share(s, whole)) for key, s in times.items()]


def _table(heading: str, rows: Iterable[tuple[str, ...]], otherwise: str) -> str:
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    content = f"<table>{body}</table>" if body else f"<p>{otherwise}</p>"
    return f"<div><h3>{heading}</h3>{content}</div>"
