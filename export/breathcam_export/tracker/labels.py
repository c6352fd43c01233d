"""What the tracker should have said of a track, from an episode's script."""

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ, right_align
from breathcam.frame import Array
from breathcam.monitor.rate import RATES
from breathcam.monitor.signals import explained, speed_of
from breathcam.monitor.track import Track
from breathcam.monitor.tracker import PAUSES_S, REASONS, SCALARS
from breathcam.reading import LONG_PAUSE_S
from breathcam.simulator.breathing import Span
from breathcam_export.data.windows import DEEP
from breathcam_export.episodes.truth import Body, Script

MATCH = 0.3  # share of a body's true breathing that the model's waveform explains, if it is theirs
RIGHT, RIGHT_SHARE, CLOSE = 1.5, 0.07, 0.5  # breaths a minute, and of the rate
# The probabilities in the order of the tracker's output, and then the reason's index.
COLUMNS = (
    *SCALARS,
    *(f"paused_{s}" for s in PAUSES_S),
    *(f"{name}_{n}" for name in ("right", "close") for n in range(RATES)),
    "reason",
)
UNKNOWN = -1


def during(spans: list[Span], seconds: int) -> Array:
    """For each second from 1."""
    t = np.arange(1, seconds + 1)[:, None]
    starts, ends = np.reshape(spans, (-1, 2)).T
    return ((t > starts) & (t < ends + 1)).any(1)


class Subject:
    """One body's truth, as far as a sensor could have seen it."""

    def __init__(self, body: Body, script: Script) -> None:
        self.body, self._anywhere = body, "bedding" in script.tags
        self.unseen = during(script.blind + script.bustle + body.hidden, script.seconds)
        volume = np.array(body.volume, np.float32)
        self._speed = speed_of(np.minimum(volume, DEEP + 0.15 * (volume - DEEP)))
        shown = np.array(body.there) & ~np.array(body.moving) & ~self.unseen
        self._shown = np.repeat(shown, STEP_HZ)
        self.still_s, count = [], 0.0  # of a pause, in which they were seen to lie still
        for since, there, seen in zip(body.since_breath, body.there, shown):
            count = min(since, count + seen) * there
            self.still_s.append(count)

    def match(self, t: int, track: Track) -> float:
        """How much of their breathing the track's rhythm explains, if it lies where they do."""
        rhythm, end = track.rhythm, t * STEP_HZ
        if not rhythm:
            return 0
        away = np.linalg.norm(rhythm.roi.centre - self.body.place)
        if away > 2.6 * self.body.radius + 0.1 and not self._anywhere:
            return 0
        steps = slice(max(0, end - RECENT), end)
        speed = right_align(self._speed[steps] * self._shown[steps], RECENT) * rhythm.used
        if np.count_nonzero(np.abs(speed) > 1e-4) < 4 * STEP_HZ:
            return 0
        return explained(speed, rhythm.output.waveform * rhythm.used)


class Labeller:
    def __init__(self, script: Script) -> None:
        self._script, self._subjects = script, [Subject(body, script) for body in script.bodies]
        self._unseen = during(script.blind, script.seconds)
        self._bustle = during(script.bustle, script.seconds)
        self._owners: dict[object, Subject] = {}

    def label(self, t: int, track: Track, key: object) -> list[float]:
        """`key` is the same for as long as the track is. A track is of whoever it first matches,
        and the search of whoever it matches now."""
        matches = {subject: subject.match(t, track) for subject in self._subjects}
        best = max(
            (one for one in matches if matches[one] > MATCH), key=matches.__getitem__, default=None
        )
        subject = self._owners.get(key, best)
        if best and track.memory and key not in self._owners:
            self._owners[key] = best
        at = min(t, self._script.seconds) - 1
        moving = self._bustle[at] or (not subject and any(s.body.moving[at] for s in matches))
        if not subject:
            reason = "movement" if moving else self._script.cause
            return [*[0] * 5, self._unseen[at], *[0] * (len(COLUMNS) - 7), REASONS.index(reason)]
        body, rates = subject.body, track.rhythm.rates if track.rhythm else []
        there, since, true = body.there[at], body.since_breath[at], body.rate[at]
        theirs = there and matches[subject] > MATCH
        errors = np.abs([rate.value - true for rate in rates] or [np.inf] * RATES)
        errors = (
            errors
            if there and since < LONG_PAUSE_S - 1 and not body.moving[at]
            else errors + np.inf
        )
        errors = errors if matches[subject] > MATCH / 3 else errors + np.inf
        reason = (
            "movement"
            if moving or body.moving[at]
            else "starting"
            if theirs
            else self._script.cause
        )
        return [
            there,
            not there,
            theirs,
            there and since < 1 and not subject.unseen[at],
            body.moving[at],
            subject.unseen[at],
            *np.clip(subject.still_s[at] - np.array(PAUSES_S) + 1, 0, 1),
            *(errors < max(RIGHT, RIGHT_SHARE * true)),
            *(errors < CLOSE),
            UNKNOWN if track.measuring else REASONS.index(reason),
        ]
