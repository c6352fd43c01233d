"""A run of the monitor, with what lay behind each reading."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from breathcam.alarms.manager import AlarmManager
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.core import Core
from breathcam.monitor.subject import SubjectTracker
from breathcam.monitor.tracker import Evidence
from breathcam.monitor.view import View
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed

PEAK_AGE_S = 3  # by then the model has seen both sides of a peak


class Candidate(NamedTuple):
    """The model's best rhythm, whether or not it was believed."""

    rate: float
    presence: float
    confidence: float
    breathing: float
    waveform: Array  # of this second
    peaks_t: Array
    places: Array  # where it shows, as (x, y) fractions


class Moment(NamedTuple):
    reading: Reading
    candidate: Candidate | None
    evidence: Evidence
    depth: float | None  # of the sleeper's last breath, against their usual
    belief: Array
    outline: Array | None  # the picture's coarse edges


def moments(core: Core, feed: Feed, alarms: AlarmManager) -> Iterator[list[Moment]]:
    """For each second, one for each zone."""
    with closing(core.events_of(feed)) as events:
        for event in events:
            readings = core.advance(event)
            for at in range(0, len(readings), len(core.zones)):
                yield [
                    _moment(alarms.update(reading), subject, core.view)
                    for reading, subject in zip(readings[at:], core.subjects)
                ]


def _moment(reading: Reading, subject: SubjectTracker, view: View | None) -> Moment:
    outline = view.pictures[0].edges[0] if view and view.pictures else None
    depth = subject.sight.depth if subject.sight and subject.evidence.visibility else None
    belief = subject.tracker.belief
    return Moment(reading, _candidate(subject), subject.evidence, depth, belief, outline)


def _candidate(subject: SubjectTracker) -> Candidate | None:
    if not (answer := subject.answer):
        return None
    context, peaks_s = answer.context, answer.breaths.peaks_s
    output, view = context.output, context.view
    roi = subject.region.roi if subject.region else context.roi
    rows = roi.rows if subject.region or context.breathing.any() else roi.rows[:0]
    return Candidate(
        answer.rate.value,
        float(output.presence),
        float(output.confidence),
        float(output.states[0, -STEP_HZ:].mean()),
        np.array(output.waveform[-STEP_HZ:]),
        view.t + peaks_s[np.floor(-peaks_s) == PEAK_AGE_S],
        view.cells.places[rows, :2],
    )
