"""Which bed a zone's readings belong to, when zones have been renamed."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from breathcam.features.boxes import WHOLE

OVERLAP_S = 5  # between one run's last reading and the next's first, if they follow each other

Renames = Mapping[tuple[str, str], Mapping[str, str]]  # by the device and the run that they began
Names = dict[tuple[str, str, str], str]  # by device, run and zone


class Span(NamedTuple):
    """One zone in one run, by the wall clock."""

    device: str
    run: str
    zone: str
    start: float
    end: float


def new_names(
    before: Collection[str], after: Collection[str], told: Mapping[str, str] | None
) -> dict[str, str]:
    """For each zone of one run, its name in the next. Unless it was `told`, only a camera's one
    and only zone is taken to be renamed: among several, that could join two sleepers' nights."""
    if len(before) == len(after) == 1 and (told is None or WHOLE.keys() & {*before, *after}):
        return dict(zip(before, after))
    told = {old: new for old, new in (told or {}).items() if old in before and new in after}
    taken = set(told.values())
    return {old: told.get(old, f"{old} (earlier)" if old in taken else old) for old in before}


def latest_names(spans: Iterable[Span], renames: Renames) -> Names:
    """The name that each zone's bed has last."""
    runs = defaultdict[tuple[str, str], list[Span]](list)
    for span in spans:
        runs[span.device, span.run].append(span)
    names: Names = {}
    later: list[Span] = []
    for run in sorted(runs.values(), key=lambda run: (run[0].device, run[0].end), reverse=True):
        if not later or later[0].device != run[0].device:
            last: dict[str, str] = {}  # for each name at this point in time
        elif run[0].end <= later[0].start + OVERLAP_S or later[0][:2] in renames:
            zones = [[span.zone for span in one] for one in (run, later)]
            step = new_names(zones[0], zones[1], renames.get(later[0][:2]))
            last = last | {old: last.get(new, new) for old, new in step.items()}
        names |= {span[:3]: last.get(span.zone, span.zone) for span in run}
        later = run
    return names
