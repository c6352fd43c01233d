"""Whether a sensor is placed well enough to catch a pause, and what to change if it is not."""

from collections import Counter

from breathcam.reading import Reading

FAIR, GOOD = 1, 2
WEAK_S = 60
REMEDY = "Move the sensor closer, aim it at the chest, and give a camera more light or bit rate"
ADVICE = {
    "weak": f"The breaths hardly show, so a pause may be missed. {REMEDY}.",
    "fair": f"The breaths are faint, so a pause may be caught late. {REMEDY}.",
    "good": "The breaths show clearly.",
}


def verdict(margin: float) -> str:
    return "good" if margin >= GOOD else "fair" if margin >= FAIR else "weak"


class WeakZones:
    def __init__(self) -> None:
        self._seconds = Counter[str]()

    def update(self, reading: Reading) -> str | None:
        """A warning, once the reading's zone has had a weak margin for a minute."""
        weak = reading.margin is not None and reading.margin < FAIR
        self._seconds[reading.zone] = (self._seconds[reading.zone] + 1) * weak
        if self._seconds[reading.zone] < WEAK_S:
            return None
        return f"the margin is weak. {ADVICE['weak'].removesuffix('.')}"
