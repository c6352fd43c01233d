"""What a user may set of the monitor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from breathcam import defaults
from breathcam.errors import InputError
from breathcam.features.boxes import WHOLE, Box, Given, check_ignored, check_zones
from breathcam.monitor.patterns import AGES
from breathcam.monitor.zone import MAX_BREATHERS

APNEA_AFTER_S = (5, 600)


@dataclass(frozen=True)
class Settings:
    zones: Mapping[str, Given] | None = None
    ignore: Sequence[Given] = ()
    people: int | None = None
    age: str = defaults.AGE
    apnea_after: float = defaults.APNEA_AFTER_S
    no_rate_after: float = defaults.NO_RATE_AFTER_S
    ventilated: bool = False

    def __post_init__(self) -> None:
        if self.people is not None and self.people not in range(1, MAX_BREATHERS + 1):
            raise InputError(f"people must be from 1 to {MAX_BREATHERS}, not {self.people}")
        if self.zones and self.people:
            raise InputError("give either zones or people: with people, breathcam finds the zones")
        self.ignored()
        if self.age not in AGES:
            raise InputError(f"age must be one of {', '.join(AGES)}, not {self.age!r}")
        low, high = APNEA_AFTER_S
        if not low <= self.apnea_after <= high:
            raise InputError(
                f"apnea_after must be from {low} to {high} seconds, not {self.apnea_after}"
            )
        if not 0 <= self.no_rate_after < math.inf:
            raise InputError(f"no_rate_after must be 0 or more seconds, not {self.no_rate_after}")

    def names(self) -> tuple[str, ...]:
        """The names of the zones that get a reading."""
        return tuple(f"person{n + 1}" for n in range(self.people or 0)) or tuple(self.boxes())

    def boxes(self) -> dict[str, Box]:
        return check_zones(self.zones or WHOLE)

    def ignored(self) -> list[Box]:
        return check_ignored(self.ignore or (), self.boxes())
