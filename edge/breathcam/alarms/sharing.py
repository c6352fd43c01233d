"""Notices a zone that has several breathers, which is no alarm but has a remedy."""

from collections import Counter

from breathcam.reading import Reading

SHARED_S = 60
REMEDY = "Pick the sleeper on the page, or draw a zone"
SHARED = (
    "more than one person or pet breathes in view. A pause of any of them raises the alarm, but "
    f"no rate is given, since it may be the wrong one's. {REMEDY}"
)
CROWDED = f"more than three breathe in view, and only three are watched. {REMEDY}"


class SharedZones:
    def __init__(self) -> None:
        self._seconds = Counter[str]()

    def update(self, reading: Reading) -> str | None:
        """What to say, once the reading's zone has been shared for a minute."""
        shared = reading.breathers > 1 or reading.crowded
        self._seconds[reading.zone] = (self._seconds[reading.zone] + 1) * shared
        if self._seconds[reading.zone] < SHARED_S:
            return None
        return CROWDED if reading.crowded else SHARED
