"""When each alarm starts and ends, for one zone. Times are the manager's seconds."""

import math
from typing import NamedTuple

from breathcam.alarms.settings import AlarmSettings
from breathcam.reading import Reading
from breathcam.sensors.timeline import FAULT_S

TWO_BREATHS_S = 20
SAME_BREATH_S = 1.0  # the monitor may move a breath's peak by this much as it sees more
DEMOTE_S = 300
LIMIT_S = 60
LIFT_OUT_S = 120


class Demand(NamedTuple):
    """What a condition asks for at one second. With neither field set, nothing changes."""

    priority: str | None = None  # at which its alarm should be open
    ended_by: str | None = None
    renewed: bool = False  # an alarm that is open already should ask for a person again


HOLD = Demand()
MEDIUM, HIGH = Demand("medium"), Demand("high")
RECOVERED, LAPSED = Demand(ended_by="recovered"), Demand(ended_by="lapsed")


class Condition:
    acknowledged = False  # then it does not start again while its cause lasts

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        """`on` says whether its alarm is open."""
        raise NotImplementedError

    def _unless_acknowledged(self) -> Demand:
        return HOLD if self.acknowledged else MEDIUM

    def _over(self, how: Demand) -> Demand:
        self.acknowledged = False
        return how


class NoBreathing(Condition):
    def __init__(self) -> None:
        self._moved_at = math.inf
        self._breath_at = self._paused_at = -math.inf
        self._since_breath = math.inf

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        if reading.status == "no_breathing":
            self._moved_at, self._paused_at = math.inf, now if not on else self._paused_at
            self._is_second_breath(reading, now)
            return HIGH
        if reading.status == "motion":
            self._moved_at = now
        if self._is_second_breath(reading, now) or reading.status == "ok":
            return RECOVERED
        # Most likely the sleeper was lifted out, and nobody pressed the button.
        return MEDIUM if on and now - self._moved_at >= DEMOTE_S else HOLD

    def _is_second_breath(self, reading: Reading, now: float) -> bool:
        if reading.since_breath is None or reading.status in ("motion", "sensor_fault"):
            return False
        fell, self._since_breath = reading.since_breath < self._since_breath, reading.since_breath
        at, before = now - reading.since_breath, self._breath_at
        if not fell or at < before + SAME_BREATH_S:
            return False
        self._breath_at = at
        return before > self._paused_at and now - before <= TWO_BREATHS_S


class SensorFault(Condition):
    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        if reading.status == "sensor_fault":
            return self._unless_acknowledged()
        # A new run is warming up before it can know that no frame comes.
        unknown = reading.status == "warming_up" and reading.t < FAULT_S
        return HOLD if unknown else self._over(RECOVERED)


class NoRate(Condition):
    """With standby, which holds back this alarm and no other."""

    def __init__(self) -> None:
        self.standby = False
        self._occupied = False  # there was a rate since the scene last changed
        self._lift_out_until: float | None = None
        self._stayed = False  # there was a rate while a lifting was awaited
        self._count_from = -math.inf
        self._renew_at = math.inf

    def enter_standby(self, now: float) -> None:
        self.standby, self._stayed = True, False
        self._lift_out_until = now + LIFT_OUT_S if self._occupied else None

    def leave_standby(self, now: float) -> None:
        if self.standby:
            self.standby, self._count_from = False, now

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        measured = reading.status == "ok"
        self._occupied = measured or (self._occupied and not reading.scene_changed)
        if self.standby and self._ends_standby(reading, now):
            self.leave_standby(now)
        if measured:
            self._renew_at = math.inf
            return self._over(RECOVERED)
        if self.standby or not settings.is_watch_time(reading.time):
            self._renew_at = math.inf
            return self._over(LAPSED)
        if reading.scene_changed and (on or self.acknowledged):
            self._renew_at = min(self._renew_at, now + settings.no_rate_after)
        if not reading.no_rate or now - self._count_from < settings.no_rate_after:
            return HOLD
        if now >= self._renew_at:
            self._renew_at = math.inf
            return self._over(MEDIUM._replace(renewed=True))
        return self._unless_acknowledged()

    def _ends_standby(self, reading: Reading, now: float) -> bool:
        if self._lift_out_until is None or now > self._lift_out_until:
            # Someone who breathed after the command, and was never lifted out, is still there.
            return reading.status == "ok" or reading.scene_changed or self._stayed
        self._stayed |= reading.status == "ok"
        if reading.scene_changed:
            self._lift_out_until, self._stayed = None, False
        return False


class RateLimit(Condition):
    """Seconds without a rate neither add to the minute nor restart it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._past_s = self._unknown_s = 0.0
        self._updated_at: float | None = None

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        step_s = 1 if self._updated_at is None else now - self._updated_at
        limit, self._updated_at = getattr(settings, self._name), now
        if reading.rr is None or limit is None:
            self._unknown_s += step_s
            if self._unknown_s < LIMIT_S:
                return HOLD
            self._past_s = 0
            return self._over(LAPSED)
        past = reading.rr > limit if self._name == "rate_high" else reading.rr < limit
        self._past_s, self._unknown_s = (self._past_s + step_s) * past, 0
        if not past:
            return self._over(RECOVERED)
        return self._unless_acknowledged() if self._past_s >= LIMIT_S else HOLD


class ZoneConditions:
    def __init__(self) -> None:
        self.status: str | None = None  # of the last reading
        self.no_rate = NoRate()
        self.by_name: dict[str, Condition] = {
            "no_breathing": NoBreathing(),
            "sensor_fault": SensorFault(),
            "no_rate": self.no_rate,
            "rate_low": RateLimit("rate_low"),
            "rate_high": RateLimit("rate_high"),
        }
