"""Rations the lesser messages, so that a service's daily limit is left for pauses."""

from collections.abc import Mapping

DAY_S = 86400
# How many may go at once, and how many more in a day. That is 150 at most, of ntfy.sh's 250.
RATIONS = {"reminder": (20, 40), "warning": (20, 30), "end": (10, 20), "notice": (4, 6)}


class Allowance:
    """A token bucket for each kind of message."""

    def __init__(self, spent: Mapping[str, float]) -> None:
        self.spent = {kind: min(spent.get(kind, 0), RATIONS[kind][0]) for kind in RATIONS}

    def refill(self, seconds: float) -> None:
        for kind, (_, daily) in RATIONS.items():
            self.spent[kind] = max(0, self.spent[kind] - daily * seconds / DAY_S)

    def take(self, kind: str) -> bool:
        allowed = self.spent[kind] + 1 <= RATIONS[kind][0]
        self.spent[kind] += allowed
        return allowed
