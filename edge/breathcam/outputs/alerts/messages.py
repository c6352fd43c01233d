"""What to tell a person of a device's alarms, and when. It goes by the readings' own time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from breathcam.alarms.sharing import SharedZones
from breathcam.reading import ALARM_WORDS, REASONS, Alarm, Reading
from breathcam.text.clock import lasting, local, timestamp

PAUSE = "no_breathing"
REMIND_S = (60, 60, 60, 120, 120, 300, 300, 600, 900, 1800)  # between reminders; the last repeats
LEVELS = {"failure": "urgent", "warning": "high"}
# These alarms catch a pause that the monitor has missed, so with someone in bed they escalate.
ESCALATED, ESCALATE_S = ("no_rate", "sensor_fault"), 120
CALM_S = {"high": 60, "medium": 300}
ENDED = {
    PAUSE: "pause",
    "sensor_fault": "sensor fault",
    "no_rate": "time without a rate",
    "rate_low": "slow breathing",
    "rate_high": "fast breathing",
}


class Message(msgspec.Struct, frozen=True):
    bed: str
    title: str
    body: str
    kind: str  # Apprise's: "failure" is urgent, and "success" is an all-clear
    reminder: bool = False
    notice: bool = False  # it is about no alarm
    alarm: str = ""  # which it is about

    @property
    def level(self) -> str:
        """The notification service's priority, which decides whether it wakes anyone."""
        return "usual" if self.notice else LEVELS.get(self.kind, "usual")

    @property
    def is_end(self) -> bool:
        return not (self.notice or self.kind in LEVELS)


@dataclass
class Conversation:
    """The messages about one alarm of one zone, through any flapping."""

    alarm: Alarm
    onset_s: float = 0.0  # these times are the composer's own
    told_s: float = -math.inf
    urgent_from_s: float = math.inf
    ended_s: float = math.inf
    starts: int = 0  # since the person was last told of an end
    reminders: int = 0
    news: bool = False  # there is more to tell than a reminder
    flapping: bool = False


class Composer:
    """An alarm that returns soon after its end is flapping. Its start is sent at once, but its end
    only after a calm spell, so that a stale all-clear is never the last message. `allow` rations
    all messages but those of a pause."""

    def __init__(self, allow: Callable[[str], bool] = lambda _: True) -> None:
        self._allow = allow
        self._conversations: dict[tuple[str, str], Conversation] = {}
        self._latest: dict[str, Reading] = {}  # by zone
        self._now, self._run, self._t = 0.0, "", 0.0
        self._sharing = SharedZones()
        self._told: set[str] = set()  # the texts about shared zones

    def update(self, reading: Reading) -> list[Message]:
        self._now += max(0, reading.t - self._t) if reading.run == self._run else 1
        self._run, self._t, self._latest[reading.zone] = reading.run, reading.t, reading
        missed = [a for a in reading.open_alarms if (a.zone, a.alarm) not in self._conversations]
        for alarm in [
            *(a for a in missed if a not in reading.alarm_changes),
            *reading.alarm_changes,
        ]:
            self._note(alarm, reading)
        messages = list(self._tell_sharing(reading))
        for key, conversation in list(self._conversations.items()):
            if conversation.alarm.state == "end":
                messages += self._tell_end(key, conversation)
            elif self._escalates(conversation):
                conversation.urgent_from_s, conversation.news = math.inf, True
                messages.append(replace(self._start(conversation, reading), kind="failure"))
            elif self._is_due(conversation):
                messages.append(self._start(conversation, reading))
        return messages

    def held_back(self) -> list[Message]:
        """The ends that still wait for a calm spell."""
        ended = (t for t in self._conversations.values() if t.alarm.state == "end" and t.starts)
        return [self._end(conversation) for conversation in ended if self._allow("end")]

    def _tell_sharing(self, reading: Reading) -> Iterator[Message]:
        """One low-priority notice that a zone has several breathers."""
        text, bed = self._sharing.update(reading), _bed(reading)
        if text and (body := f"{bed}: {text}.") not in self._told and self._allow("notice"):
            self._told.add(body)
            yield Message(bed, f"{bed}: more than one breathes here", body, "info", notice=True)

    def _note(self, alarm: Alarm, reading: Reading) -> None:
        conversation = self._conversations.setdefault(
            (alarm.zone, alarm.alarm), Conversation(alarm)
        )
        before, conversation.alarm = conversation.alarm, alarm
        if alarm.alarm in ESCALATED:
            conversation.urgent_from_s = self._now + ESCALATE_S
        if alarm.state == "end":
            conversation.ended_s = self._now
        elif before is alarm or before.id != alarm.id:
            conversation.flapping = 0 <= self._now - conversation.ended_s < _calm_s(alarm)
            if not conversation.flapping:
                conversation.told_s = -math.inf
            lasted_s = max(0, timestamp(reading.time) - timestamp(alarm.since))
            conversation.onset_s, conversation.ended_s, conversation.reminders = (
                self._now - lasted_s,
                math.inf,
                0,
            )
            # What a restart brings back is a reminder, so that a crash loop cannot flood.
            conversation.starts, conversation.news = conversation.starts + 1, alarm.state == "start"
        elif not alarm.silenced:
            conversation.news, conversation.told_s, conversation.reminders = True, -math.inf, 0

    def _escalates(self, conversation: Conversation) -> bool:
        latest = self._latest.get(conversation.alarm.zone)
        in_bed = bool(latest and latest.breathers)
        return in_bed and self._now >= conversation.urgent_from_s and self._allow("escalation")

    def _is_due(self, conversation: Conversation) -> bool:
        alarm, waited_s = conversation.alarm, self._now - conversation.told_s
        if alarm.silenced:
            return False
        if alarm.priority == "high":
            due = waited_s >= REMIND_S[min(conversation.reminders, len(REMIND_S) - 1)]
            return due and (conversation.news or self._allow("reminder"))
        return waited_s == math.inf and self._allow("warning")

    def _start(self, conversation: Conversation, reading: Reading) -> Message:
        alarm, reminder = conversation.alarm, not conversation.news
        conversation.reminders += reminder and conversation.told_s > -math.inf
        conversation.told_s, conversation.news = self._now, False
        bed, what = _bed(alarm), ALARM_WORDS[alarm.alarm]
        latest = self._latest.get(alarm.zone)
        latest = latest if latest and latest.run == reading.run else None
        body = f"{bed}: {what} since {local(timestamp(alarm.since))}"
        if alarm.alarm == PAUSE:
            body += f", for {lasting(self._now - conversation.onset_s)} now"
        elif latest and latest.rr:
            body += f" ({latest.rr:.0f} a minute)"
        elif latest:
            body += f" ({REASONS.get(latest.reason or '', '').partition(':')[0].lower()})"
        kind = "failure" if alarm.priority == "high" else "warning"
        return Message(
            bed, f"{bed}: {what}", f"{body}; go and look.", kind, reminder, alarm=alarm.alarm
        )

    def _tell_end(self, key: tuple[str, str], conversation: Conversation) -> Iterator[Message]:
        alarm = conversation.alarm
        recovered = alarm.ended_by == "recovered"
        calm = not recovered or self._now - conversation.ended_s >= _calm_s(alarm)
        known = (
            conversation.told_s > -math.inf or not conversation.news
        )  # the person has heard of its start
        if not (known and (recovered or alarm.alarm == PAUSE)):
            conversation.starts = 0
        if conversation.starts and (calm or not conversation.flapping) and self._allow("end"):
            yield self._end(conversation)
            conversation.starts, conversation.told_s = 0, -math.inf
        if calm:
            del self._conversations[key]

    def _end(self, conversation: Conversation) -> Message:
        return replace(self._word_end(conversation), alarm=conversation.alarm.alarm)

    def _word_end(self, conversation: Conversation) -> Message:
        """It is an all-clear only with breathing, and with no other alarm in the zone."""
        alarm, bed, name = (
            conversation.alarm,
            _bed(conversation.alarm),
            ENDED[conversation.alarm.alarm],
        )
        since, at = local(timestamp(alarm.since)), local(timestamp(alarm.time))
        if alarm.ended_by != "recovered":
            body = (
                f"{bed}: someone acknowledged the alarm at {at}. No breath was seen after {since}."
            )
            return Message(bed, f"{bed}: the alarm was acknowledged", body, "info")
        body = f"{bed}: the {name} that began at {since} ended at {at}"
        body += f", the last of {conversation.starts} in a row" * (conversation.starts > 1)
        title, latest = f"{bed}: the {name} has ended", self._latest[alarm.zone]
        if other := next((a.alarm for a in latest.open_alarms if a.zone == alarm.zone), None):
            still = f"still {ALARM_WORDS[other]}"
            return Message(bed, f"{bed}: {still}", f"{body}, but {still}; go and look.", "info")
        if latest.rr:
            return Message(bed, title, f"{body}; breathing at {latest.rr:.0f} a minute.", "success")
        if alarm.alarm == PAUSE:
            return Message(bed, title, f"{body}; breaths were seen again.", "success")
        return Message(bed, title, f"{body}, but there is no rate yet; go and look.", "info")


def _calm_s(alarm: Alarm) -> float:
    return CALM_S["high" if alarm.alarm == PAUSE else "medium"]


def _bed(alarm: Alarm | Reading) -> str:
    return alarm.device if alarm.zone == "main" else f"{alarm.device}, {alarm.zone}"
