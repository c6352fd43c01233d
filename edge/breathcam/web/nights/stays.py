"""When someone was in bed. A unit that is left on all day spends half of it on an empty one."""

import numpy as np

from breathcam.frame import Array

# Seconds of finding nobody, between two signs of breathing, that mean the bed was left.
AWAY_S = 300
NOBODY = ("not_found", "mechanical")  # the reasons that say so

Stay = tuple[float, float]  # the times of its first and last readings


def stays(seen: Array, empty: Array, first: float, last: float) -> list[Stay]:
    """The stays in bed, from the sorted times at which a breather was `seen` and at which the bed
    was `empty`. A dead sensor or a gap in the readings ends no stay, and so counts as
    unmeasured."""
    marks = np.r_[first - 1, seen, last + 1]
    at = np.asarray(np.searchsorted(empty, marks))
    gaps = np.flatnonzero(np.diff(at) >= AWAY_S)
    starts, ends = np.r_[first, marks[gaps + 1]], np.r_[empty[at[gaps]] - 1, last]
    found = zip(starts.tolist(), ends.tolist())
    if not len(gaps):
        return list(found)
    return [
        (start, end)
        for start, end in found
        if np.diff(np.searchsorted(seen, [start, end + 0.5]))[0] > 0
    ]


def seconds_in(found: list[Stay]) -> int:
    return round(sum(end - start + 1 for start, end in found))
