"""Rations the lesser messages, so that a service's daily limit is left for pauses."""

import logging
from collections.abc import Mapping

log = logging.getLogger(__name__)

DAY_S = 86400
# How many may go at once, and how many more in a day. That is 170 at most, of ntfy.sh's 250.
RATIONS = {
    "reminder": (20, 40),
    "warning": (20, 30),
    "escalation": (10, 10),
    "end": (10, 20),
    "notice": (4, 6),
}


class Allowance:
    """A token bucket for each kind of message."""

    def __init__(self, spent: Mapping[str, float]) -> None:
        self.spent = {kind: min(spent.get(kind, 0), RATIONS[kind][0]) for kind in RATIONS}
        self._held: set[str] = set()

    def refill(self, seconds: float) -> None:
        for kind, (_, daily) in RATIONS.items():
            self.spent[kind] = max(0, self.spent[kind] - daily * seconds / DAY_S)

    def take(self, kind: str) -> bool:
        allowed = self.spent[kind] + 1 <= RATIONS[kind][0]
        self.spent[kind] += allowed
        if allowed:
            self._held.discard(kind)
        elif kind not in self._held:
            self._held.add(kind)
            log.warning("alerts: each %s waits, to keep within ntfy's daily limit", kind)
        return allowed
