"""A run of the monitor, with what lay behind each reading."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from breathcam.api import Monitor, seconds_of
from breathcam.features.series import STEP_HZ
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.monitor.core import Core
from breathcam.monitor.rate import blend
from breathcam.monitor.track import Track
from breathcam.monitor.tracker import Belief
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed

PEAK_AGE_S = 3  # by then the model has seen both sides of a peak


class TrackState(NamedTuple):
    """One track at one second: the tracker's belief, and the model's rhythm if it had one."""

    belief: Belief
    measuring: bool
    rate: float | None = None
    waveform: Array | None = None  # of this second
    peaks_t: Array = np.empty(0)
    places: Array = np.empty((0, 2))  # where it shows, as (x, y) fractions


class Moment(NamedTuple):
    reading: Reading
    # By the id of each breather. While there is none, by that of the search.
    tracks: dict[str, TrackState]
    outline: Array | None  # the picture's coarse edges


def moments(feed: Feed, monitor: Monitor) -> Iterator[list[Moment]]:
    """For each second, one for each zone."""
    for core, readings in seconds_of(feed, monitor):
        for at in range(0, len(readings), len(core.zones)):
            yield [_moment(reading, core) for reading in readings[at : at + len(core.zones)]]


def _moment(reading: Reading, core: Core) -> Moment:
    view, zone = core.view, next(zone for zone in core.watched if reading.zone in zone.names)
    leads = [one.ids[0] for one in reading.tracks]
    tracks = [track for track in zone.tracks if track.id in leads] or [zone.search]
    outline = view.pictures[0].edges[0] if view and view.pictures else None
    return Moment(reading, {track.id: _state_of(track, view) for track in tracks}, outline)


def _state_of(track: Track, view: View | None) -> TrackState:
    if not (view and (rhythm := track.rhythm) and rhythm.t == view.t):
        return TrackState(track.belief, False)
    peaks_s, roi = rhythm.breaths.peaks_s, (track.memory or rhythm).roi
    return TrackState(
        track.belief,
        track.measuring,
        blend(rhythm.rates, track.belief.scores).value,
        np.array(rhythm.output.waveform[-STEP_HZ:]),
        view.t + peaks_s[np.floor(-peaks_s) == PEAK_AGE_S],
        view.cells.places[
            roi.rows[: len(roi.rows) * bool(track.memory or rhythm.breathing.any())], :2
        ],
    )
