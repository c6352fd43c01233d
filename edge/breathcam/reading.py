"""What breathcam reports: one reading for each zone at each second."""

from typing import Any

import msgspec

PATTERN_WORDS = {
    "eupnea": "Even breathing",
    "bradypnea": "Even, on the slow side",
    "tachypnea": "Even, on the quick side",
    "biot": "Quick breaths, with rests between",
    "cheyne_stokes": "Deeper and shallower in turn",
    "central_apnea": "Breaths with rests between",
}
PATTERNS = tuple(PATTERN_WORDS)
STATUSES = ("warming_up", "ok", "motion", "no_breathing", "no_signal", "sensor_fault")
# Why there is no rate, with what to try.
REASONS = {
    "starting": "Starting: a rate needs about 15 seconds of breathing.",
    "movement": "Too much movement: a rate comes back when all is still.",
    "pause": "No breaths are seen: go and look.",
    "not_found": "Nobody there, or too faint: move the camera closer, and aim it at the chest.",
    "two_people": "More than one breathes here: pick the sleeper on the page, or draw a zone.",
    "flicker": "The light flickers: switch the lamp off, or set the camera to the mains frequency.",
    "mount_moves": "The whole picture sways: fix the camera more firmly.",
    "mechanical": "Only a machine is seen: ignore that part, or set ventilated if it is a patient.",
    "heartbeat": "Only a pulse is seen: aim at the chest, or set the age if this is an infant.",
    "low_frame_rate": "Too few frames: set the camera to 5 a second or more, and give it light.",
    "poor_picture": "The picture has become too poor: raise the bit rate, and check the light.",
    "bad_clock": "The frames cannot be timed: restart the camera, and check the network.",
    "overloaded": "This computer cannot keep up: give it fewer cameras, or smaller streams.",
    "no_frames": "No picture comes from the sensor: check its cable and power.",
    "no_keyframe": "Waiting for a keyframe: set the camera's keyframe interval to 4 s or less.",
}
EVENTS = ("no_breathing", "sensor_fault", "no_rate")
ALARM_WORDS = {  # the most urgent first
    "no_breathing": "no breathing seen",
    "sensor_fault": "no picture",
    "no_rate": "no breathing rate",
    "rate_low": "slow breathing",
    "rate_high": "fast breathing",
}
ALARM_NAMES = tuple(ALARM_WORDS)
PRIORITIES = ("high", "medium")
LONG_PAUSE_S = 10  # a shorter gap between breaths is part of the breathing, and lowers `rr`
USUAL_RATE = 15.0  # of someone whose own is not known


def paused_s(since_breath: float, rate: float) -> float:
    """A pause begins at the end of the last breath, which is half a breath after its peak."""
    return max(0, since_breath - 30 / rate)


class Origin(msgspec.Struct, frozen=True, kw_only=True):
    """The fields of the reading at which something happened."""

    schema: int
    device: str
    run: str
    seq: int
    time: str
    t: float
    zone: str
    status: str
    reason: str | None


class Event(Origin, frozen=True, kw_only=True):
    """The start or the end of a condition of the readings."""

    event: str  # one of EVENTS
    state: str  # "start" or "end"


class Alarm(Origin, frozen=True, kw_only=True):
    """An alarm, as of its latest change. It asks for a person until it is resolved or answered."""

    alarm: str  # one of ALARM_NAMES
    state: str  # "start", "change" or "end"
    priority: str
    ended_by: str | None = None  # "recovered", "acknowledged" or "lapsed"
    id: str
    since: str  # when its cause began
    silenced: bool = False


def by_urgency(alarm: Alarm) -> tuple[int, int]:
    return PRIORITIES.index(alarm.priority), ALARM_NAMES.index(alarm.alarm)


class Breather(msgspec.Struct, frozen=True):
    """One of those who breathe in a zone. Places are fractions of the picture."""

    ids: tuple[str, ...]  # of the tracks that follow this breather, the leading one first
    place: tuple[float, float]
    box: tuple[float, ...]  # x, y, width and height of what moves with their breaths
    status: str  # the status that they would have alone in the zone
    rr: float | None = None
    since_breath: float | None = None
    since_rate: float = 0


class Reading(msgspec.Struct, frozen=True, kw_only=True):
    """Rates are breaths a minute. `rr` is a number when `status` is "ok", and otherwise None."""

    schema: int = 1
    device: str
    run: str
    seq: int
    time: str
    t: float
    zone: str
    status: str
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    rr_breath: float | None = None
    since_breath: float | None = None
    pattern: str | None = None
    waveform: tuple[float, ...] = ()  # the last second's four samples; empty when unknown
    reason: str | None = None  # one of REASONS, unless `status` is "ok"
    since_rate: float | None = None  # seconds since the last "ok"; None before the first
    no_rate: bool = False  # there has been none for `no_rate_after` seconds
    alarm: str | None = None  # the most urgent alarm that should sound now
    standby: bool = False
    scene_changed: bool = False  # a movement or a dropout has left a lasting change in the zone
    breathers: int = 0
    margin: float | None = None  # a usual breath over the noise; a pause is caught reliably at 2
    tracks: tuple[Breather, ...] = ()
    crowded: bool = False  # there are more breathers than can be watched
    forgotten: tuple[str, ...] = ()  # ids of lost breathers whose tracks are to be dropped
    events: tuple[Event, ...] = ()  # that started or ended at this reading
    alarm_changes: tuple[Alarm, ...] = ()  # the same of alarms, in any zone of the device
    open_alarms: tuple[Alarm, ...] = ()  # of the whole device, the most urgent first
    silences: tuple[
        tuple[str, float], ...
    ] = ()  # the id of each silenced one, and its seconds left
    trace: bytes = b""  # this second's record for a trace, if one is kept
    # At the first second after zones were saved: pairs of an old name and its new one.
    renamed: tuple[tuple[str, str], ...] | None = None

    @property
    def alarms(self) -> tuple[str, ...]:
        """The events that have started and not yet ended."""
        return tuple(a for a in EVENTS if a == self.status or (a == "no_rate" and self.no_rate))

    def to_dict(self, waveform: bool = False) -> dict[str, object]:
        return {name: getattr(self, name) for name in FIELDS if waveform or name != "waveform"}

    def to_json(self, waveform: bool = False) -> bytes:
        return msgspec.json.encode(self.to_dict(waveform))

    def origin(self, zone: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Origin.__struct_fields__} | {"zone": zone}


_UNSENT = (
    "no_rate", "tracks", "crowded", "forgotten", "events", "alarm_changes", "open_alarms", "trace",
    "renamed", "silences",
)  # fmt: skip
FIELDS = tuple(name for name in Reading.__struct_fields__ if name not in _UNSENT)
