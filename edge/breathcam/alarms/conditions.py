"""When each alarm starts and ends, for one zone. Times are the manager's seconds."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from breathcam import defaults
from breathcam.alarms.settings import AlarmSettings
from breathcam.reading import USUAL_RATE, Breather, Reading
from breathcam.sensors.clock import FAULT_S

TWO_BREATHS_S = 20
SAME_BREATH_S = 1.0  # the monitor may move a breath's peak by this much as it sees more
DEMOTE_S = 300
LIMIT_S = 60
LIFT_OUT_S = 120
SAME_PLACE = 0.15  # of the picture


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


class Stopped(msgspec.Struct):
    """The breather whose pause raised an alarm."""

    id: str
    place: tuple[float, float]
    others: list[str]  # the ids of those who breathed beside them

    def among(self, breathers: Sequence[Breather]) -> Breather | None:
        """The same breather by id, or else a new one in the same place once the old track has
        ended."""
        same = (one for one in breathers if self.id in one.ids)
        near = (one for one in breathers if math.dist(one.place, self.place) < SAME_PLACE)
        return next(same, None) or next(
            (one for one in near if one.ids[0] not in self.others), None
        )


class Breaths:
    """Watches for the two breaths that end a pause."""

    def __init__(self, paused_at: float = -math.inf) -> None:
        self._paused_at, self._breath_at, self._since_breath = paused_at, -math.inf, math.inf

    def are_back(self, seen: Reading | Breather, now: float) -> bool:
        second = self._is_second(seen, now)
        return seen.status == "ok" or (second and seen.status != "no_breathing")

    def _is_second(self, seen: Reading | Breather, now: float) -> bool:
        if seen.since_breath is None or seen.status in ("motion", "sensor_fault"):
            return False
        fell, self._since_breath = seen.since_breath < self._since_breath, seen.since_breath
        at, before = now - seen.since_breath, self._breath_at
        if not fell or at < before + SAME_BREATH_S:
            return False
        self._breath_at = at
        return before > self._paused_at and now - before <= TWO_BREATHS_S


class NoBreathing(Condition):
    """Only breaths of the breather who stopped recover it. If that is unknown, anyone's do."""

    def __init__(self) -> None:
        self.stopped: list[Stopped] = []
        self._breaths = defaultdict[str | None, Breaths](Breaths)  # by id, and the zone's own
        self._moved_at = math.inf

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        if not on:
            self.stopped = []
            self._breaths.clear()
            self._breaths[None] = Breaths(now)
        for one in (one for one in reading.tracks if one.status == "no_breathing"):
            if not any(known.id in one.ids for known in self.stopped):
                others = [id_ for other in reading.tracks if other is not one for id_ in other.ids]
                self.stopped = [*self.stopped, Stopped(one.ids[0], one.place, others)]
                self._breaths[one.ids[0]] = Breaths(now)
        recovered = self._have_recovered(reading, now)
        if reading.status == "no_breathing":
            self._moved_at = math.inf
            return HIGH
        if recovered:
            return RECOVERED
        if "motion" in (reading.status, *(one.status for one in reading.tracks)):
            self._moved_at = now
        # Most likely the sleeper was lifted out, and nobody pressed the button.
        return MEDIUM if on and now - self._moved_at >= DEMOTE_S else HOLD

    def _have_recovered(self, reading: Reading, now: float) -> bool:
        if not self.stopped:
            rated = any(one.rr for one in reading.tracks)
            return self._breaths[None].are_back(reading, now) or rated
        found = [(one, one.among(reading.tracks)) for one in self.stopped]
        self.stopped = [
            one for one, seen in found if not (seen and self._breaths[one.id].are_back(seen, now))
        ]
        return not self.stopped


class SensorFault(Condition):
    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        if reading.status == "sensor_fault":
            return self._unless_acknowledged()
        # A new run is warming up before it can know that no frame comes.
        unknown = reading.status == "warming_up" and reading.t < FAULT_S
        return HOLD if unknown else self._over(RECOVERED)


class NoRate(Condition):
    """Standby holds back this alarm and no other. A zone with several breathers has no rate of its
    own, so there it goes by the breather who has been longest without one."""

    def __init__(self) -> None:
        self.standby = False
        self.explained = False  # by a pause or a dead sensor, which have alarms of their own
        self._occupied = False  # there was a rate since the scene last changed
        self._lift_out_until: float | None = None
        # A rate was seen while standby waited for the sleeper to be lifted out.
        self._stayed = False
        self._tracks: Sequence[Breather] = ()  # at the last reading
        self._present: set[str] = set()  # the ids of those who were there when standby began
        self._was_answered = False
        self._count_from = -math.inf
        self._renew_at = math.inf

    def enter_standby(self, now: float) -> None:
        self.standby, self._stayed = True, False
        self._present = {one.ids[0] for one in self._tracks}
        self._lift_out_until = now + LIFT_OUT_S if self._occupied else None

    def leave_standby(self, now: float) -> None:
        if self.standby:
            self.standby, self._count_from = False, now

    def update(self, reading: Reading, now: float, settings: AlarmSettings, on: bool) -> Demand:
        self._tracks = tracks = reading.tracks
        shared = bool(tracks) and (len(tracks) > 1 or reading.reason == "two_people")
        if shared:
            self._count_from = max(self._count_from, now - max(one.since_rate for one in tracks))
        measured = reading.status == "ok" or (shared and all(one.rr for one in tracks))
        self._occupied = measured or (self._occupied and not reading.scene_changed)
        if self.standby and self._ends_standby(reading, now):
            self.leave_standby(now)
        if measured:
            self._renew_at = math.inf
            return self._over(RECOVERED)
        if self.explained and not on:
            self._count_from = now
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

    def given_up(self, reading: Reading, settings: AlarmSettings) -> tuple[str, ...]:
        """The ids of lost breathers to forget. Either a person has acknowledged their alarm, or
        they raise none and only keep another breather from having a rate."""
        unasked = self.standby or not (
            settings.no_rate_after and settings.is_watch_time(reading.time)
        )
        # An acknowledgement covers only the breathers who were already lost.
        answered, self._was_answered = self.acknowledged > self._was_answered, self.acknowledged
        if reading.status == "sensor_fault" or not (
            answered or (unasked and reading.breathers > 1)
        ):
            return ()
        after_s = settings.no_rate_after or defaults.NO_RATE_AFTER_S
        lost = (
            one for one in reading.tracks if one.since_rate >= after_s and one.status == "no_signal"
        )
        return tuple(id_ for one in lost for id_ in one.ids)

    def _ends_standby(self, reading: Reading, now: float) -> bool:
        """A parent who sleeps on after the baby was lifted out does not end it."""
        here = {id_ for one in reading.tracks for id_ in one.ids}
        new = any(one.rr and self._present.isdisjoint(one.ids) for one in reading.tracks)
        others_stay = bool(self._present & here) and not self._present <= here
        breathes = reading.status == "ok" or any(one.rr for one in reading.tracks)
        if self._lift_out_until is None or now > self._lift_out_until:
            # Someone who breathed after the command, and was never lifted out, is still there.
            return new or (not others_stay and (breathes or reading.scene_changed or self._stayed))
        self._stayed |= breathes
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
        self.rate = USUAL_RATE  # the last that was given
        self.no_breathing, self.no_rate = NoBreathing(), NoRate()
        self.by_name: dict[str, Condition] = {
            "no_breathing": self.no_breathing,
            "sensor_fault": SensorFault(),
            "no_rate": self.no_rate,
            "rate_low": RateLimit("rate_low"),
            "rate_high": RateLimit("rate_high"),
        }
