"""One cell of a table as a number: any decimal mark, and any usual way to write a time."""

import math
import re
from contextlib import suppress
from datetime import datetime, timezone
from functools import lru_cache

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a")
# Only with a fraction is a separator of thousands unambiguous.
THOUSANDS = re.compile(r"-?\d{1,3}([ ,.'])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
SECONDS = re.compile(r"(.*?\d:\d\d?:|\d+:)(\d\d(?:[.,]\d+)?)(.*)")
MINUTE = re.compile(
    r"(?:(?P<date>.*?\d)[T\s,]+)??(?:(?P<hour>\d+):)?(?P<minute>\d+):"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone>\d\d):?(?P<part>\d\d)?)?",
    re.IGNORECASE,
)
DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
AMBIGUOUS_DATES = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}


def number(cell: str, day_first: bool = True) -> float | None:
    """NaN for a cell that is left empty on purpose, and None for one that cannot be read. A time
    is in seconds from midnight, or with a date from 1970."""
    if ":" in cell:
        found = SECONDS.fullmatch(cell.strip())
        minute = found and _minute(found[1] + found[3], day_first)
        return (
            None if found is None or minute is None else minute + float(found[2].replace(",", "."))
        )
    cell = cell.strip()
    if cell.lower() in MISSING:
        return math.nan
    if grouped := THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    with suppress(ValueError):
        return float(cell.replace("\u2212", "-").replace(",", "."))
    return None


@lru_cache(maxsize=64)  # a minute's rows share all but their seconds
def _minute(text: str, day_first: bool) -> float | None:
    if not (found := MINUTE.fullmatch(text)):
        return None
    hour, half = int(found["hour"] or 0), (found["half"] or "").lower()
    hour = hour % 12 + 12 * (half == "p") if half else hour
    zone = 60 * int(found["zone"] or 0) + int(found["part"] or 0)
    minutes = 60 * hour + int(found["minute"]) - (-zone if found["sign"] == "-" else zone)
    day = _day(found["date"], day_first) if found["date"] else 0.0
    return None if day is None else day + 60 * minutes


def _day(text: str, day_first: bool) -> float | None:
    words = " ".join(re.split(r"[\s,./-]+", text))
    for form in (*DATES, *AMBIGUOUS_DATES[day_first], *AMBIGUOUS_DATES[not day_first]):
        with suppress(ValueError):
            return datetime.strptime(words, form).replace(tzinfo=timezone.utc).timestamp()
    return None
