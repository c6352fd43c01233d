"""A zone's tracks: it searches for breathers, tells them apart, and combines their results."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from breathcam.features import areas
from breathcam.features.boxes import MIN_SERIES, Box, cells_in
from breathcam.features.series import STEPS
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.monitor.activity import Activity
from breathcam.monitor.finding import NOT_FOUND, SEVERAL, Finding, Rules
from breathcam.monitor.masks import Masks
from breathcam.monitor.signals import coherence
from breathcam.monitor.track import LIKELY, SEARCH_S, SETTLED_S, SURE, StoredTrack, Track
from breathcam.reading import Breather

MAX_BREATHERS = 3
IDLE_SEARCH_S = 8  # between searches that find no sign of anyone, while someone is followed
WAKING_SERIES = 6  # series with large motion, from which the search runs anyway
CANDIDATE = 0.1  # the probability of someone there, from which the search runs every second
PRESENT_S = 3  # for which the tracker must be sure of someone, since noise can fool it for a moment
ABSENT_S = 6  # for which the tracker must be sure that nobody is there, to let a track go
FALSE_RHYTHM_S = 6  # of a rhythm that the tracker does not believe, after which it is masked
# Parts of one body had a coherence of 0.5 or more, and people whose rates differ by a fifth under
# 0.15. Two at one rate count as one breather, since either's rate is right, but both are watched.
ALIKE, UNLIKE = 0.35, 0.2
SAME_RATE, SAME_RATE_SHARE = 1.5, 0.07  # breaths a minute, or of the rate
RETURN_S = 45  # after a breather's movement, within which a new find is the same breather
REACH = 0.15  # of the picture: how far from their place a lost breather may be found again
PART_S = 15  # with no rate, after which a further part of a breather is let go
PART_MARGIN = 2  # the least margin of such a part, since a fainter one could seem to stop


class Zone:
    def __init__(self, names: Sequence[str], box: Box, rules: Rules) -> None:
        """With several `names`, each breather gets one, and so a reading of their own."""
        self.names, self.box, self._rules = list(names), box, rules
        self.tracks: list[Track] = []
        self.search = Track(rules)
        self.crowded = False  # it has more breathers than can be watched
        self._alike: set[frozenset[str]] = set()  # pairs of tracks that are one breather
        self._last_at: dict[str, tuple[int, Array]] = {}  # when and where each name was in use
        self._masks = Masks()
        self._false_rhythm_s = self._search_t = 0
        self._had_rate = False
        self._cells: tuple[Array, Array] | None = None  # the view's squares, and the zone's series

    def due(self, t: int, scene: tuple[View, Activity] | None) -> list[Track]:
        """The tracks that are measured at this second, each with the series that it may see."""
        tracks = [track for track in self.tracks if track.memory]
        if scene is None:
            return tracks
        view, activity = scene
        if not self._cells or self._cells[0] is not view.squares:
            self._cells = view.squares, cells_in(self.box, view.cells.places, view.watched)
        idle = (
            tracks and t > SEARCH_S and self.search.belief.there < CANDIDATE and self.search.rhythm
        )
        # It must see a newcomer's movement, to leave that out of their breaths.
        stirred = np.count_nonzero(activity.shaken & self._cells[1]) >= WAKING_SERIES
        if not idle or stirred or t - self._search_t >= IDLE_SEARCH_S:
            self._search_t = t
            tracks.append(self.search)
        machine = self._masks.machine_signal(view)
        for track in tracks:
            track.machine = machine
            if track.needs_choice(view):
                track.assign(self._series_for(track, view, self._cells[1]))
        return [track for track in tracks if track.within.any()]

    def _series_for(self, track: Track, view: View, zone: Array) -> Array:
        """A breather gets all that is nearer to them than to another, and the search what is left
        of everyone's bodies."""
        known = [one for one in self.tracks if one.memory]
        allowed = zone & self._masks.unmasked(view)
        if track.memory:
            centres = np.array([one.place for one in known])
            own = areas.nearest(centres, view.cells.places) == known.index(track)
            for other in known:  # a part of their body may lie nearer to this breather
                own &= ~other.other_parts.flat[view.squares] | (other is track)
            return own & (allowed | zone & track.memory.roi.area.flat[view.squares])
        for one in known:
            assert one.memory
            allowed &= ~areas.grown(one.memory.roi.area | one.other_parts, 1).flat[view.squares]
        return allowed if allowed.sum() >= MIN_SERIES else zone & (not known)

    def update(self, t: int, view: View | None, measured: Collection[Track]) -> None:
        """Adds, joins and drops tracks, once the tracker has run."""
        for track in self.tracks:
            track.since_rate += track not in measured
        if view is None:
            return
        self._compare(view)
        for machine in filter(_is_machine, self.tracks):
            self._mask(machine, t)
        self._drop([one for one in self.tracks if _is_machine(one) or self._has_ended(one)])
        if self.search in measured and self.search.rhythm:
            if self._has_found():
                self._admit(view)
            else:
                self._mask_false_rhythm(view.t)
        for track in self.tracks:
            assert track.place is not None
            self._last_at[track.name] = t, track.place

    def _has_found(self) -> bool:
        """A memory needs breaths. Early in a pause the window still has them, and the pause may be
        what shows that they were no machine's."""
        search, belief = self.search, self.search.belief
        if search.present_s < PRESENT_S or search.is_machine or search.fault:
            return False
        # After a movement, the stillness may be that of an empty bed.
        pauses = min(belief.theirs, belief.paused[0]) > SURE and search.since_move > SETTLED_S
        # Beside a pause that is known, it would be a further part of the same body.
        return belief.breathes > SURE or (pauses and not any(one.still_s for one in self.tracks))

    def adopt(self, track: Track) -> None:
        """Adds a stored track."""
        track.name = track.name if track.name in self.names else self._name_for(track)
        self._alike |= {
            frozenset((track.id, one.id)) for one in self.tracks if one.id in track.parts
        }
        self.tracks.append(track)

    def store(self) -> list[StoredTrack]:
        return [
            track.store([one.id for one in group]) for group in self.breathers() for track in group
        ]

    def forget(self, ids: Collection[str]) -> None:
        self._drop([track for track in self.tracks if track.id in ids])

    def _drop(self, tracks: Sequence[Track]) -> None:
        if tracks:
            self.tracks = [track for track in self.tracks if track not in tracks]
            self._alike = {pair for pair in self._alike if not pair & {one.id for one in tracks}}
            self._reassign_series()

    def _reassign_series(self) -> None:
        for track in (*self.tracks, self.search):
            track.assign(track.within[:0])

    def _has_ended(self, track: Track) -> bool:
        """In doubt, someone who was followed for a while is lost, and not gone."""
        if track.absent_s >= ABSENT_S:
            paused = track.stopped or 0 < track.still_s < SETTLED_S
            return track.belief.gone > LIKELY or (track.measured_s < SETTLED_S and not paused)
        # Bedding lies still once its owner has moved or left, and that is no pause.
        parts = [one for one in self.tracks if frozenset((one.id, track.id)) in self._alike]
        others_move = any(one.since_move == 0 for one in parts) and track.since_move > 0
        left = any(one.belief.gone > SURE and one.since_move == track.since_move for one in parts)
        faded = track.since_rate > PART_S and any(one.measuring for one in parts)
        return (others_move or left or faded) and not track.still_s

    def _compare(self, view: View) -> None:
        """Tracks that were one breather part when their rhythms do, or when one of them stops."""
        for one, other in combinations(self.tracks, 2):
            pair = frozenset((one.id, other.id))
            if one.stopped != other.stopped and (one.measuring or other.measuring):
                self._alike.discard(pair)
            elif one.measuring and other.measuring:
                if _breathe_together(view, one, other, UNLIKE if pair in self._alike else ALIKE):
                    self._alike.add(pair)
                else:
                    self._alike.discard(pair)
        for track in self.tracks:
            track.other_parts = track.other_parts if track.since_move else areas.NOWHERE

    def _mask_false_rhythm(self, t: int) -> None:
        search = self.search
        assert search.rhythm
        refused = search.rhythm.output.presence > LIKELY and search.belief.there < CANDIDATE
        self._false_rhythm_s = self._false_rhythm_s + 1 if refused else 0
        if search.is_machine or self._false_rhythm_s >= FALSE_RHYTHM_S:
            self._mask(search, t)

    def _mask(self, track: Track, t: int) -> None:
        self._masks.add(track, t)
        self._false_rhythm_s = 0
        self._reassign_series()

    def _admit(self, view: View) -> None:
        found, self.search = self.search, Track(self._rules)
        found.learn(view)
        if not found.memory:
            return
        self._reassign_series()
        if earlier := next((one for one in self.tracks if _is_found_again(one, found)), None):
            found.id, found.name, found.measured_s = earlier.id, earlier.name, earlier.measured_s
            self.tracks[self.tracks.index(earlier)] = found
            return
        owners = [one for one in self.tracks if _breathe_together(view, one, found, ALIKE)]
        full = len(self.tracks) >= MAX_BREATHERS
        for owner in owners[:1]:
            assert owner.memory
            if owner.since_move < SETTLED_S:  # their own track may yet follow them there
                return
            touches = (
                areas.grown(owner.memory.roi.area | owner.other_parts, 1) & found.memory.roi.area
            ).any()
            if touches or full or (found.margin or 0) < PART_MARGIN:
                owner.other_parts = owner.other_parts | found.memory.roi.area
                return
            if not found.measuring:  # it may yet prove to be someone else
                return
            self._alike.add(frozenset((owner.id, found.id)))
        if full:
            self._drop(
                [part for _, *parts in self.breathers() for part in parts if not part.still_s][:1]
            )
        self.crowded = len(self.tracks) >= MAX_BREATHERS
        if not self.crowded:
            found.name = owners[0].name if owners else self._name_for(found)
            self.tracks.append(found)

    def _name_for(self, found: Track) -> str:
        """The name last used in this place, else an unused one, else the one longest free. With
        none free, that of the nearest breather."""
        assert found.place is not None
        place, free = found.place, set(self.names) - {track.name for track in self.tracks}

        def claim(name: str) -> tuple[float, int]:
            t, last_place = self._last_at.get(name, (-1, place + 1))
            away = float(np.linalg.norm(place - last_place))
            return min(away, REACH) if free else away, t

        return min((name for name in self.names if name in free or not free), key=claim)

    def breathers(self) -> list[list[Track]]:
        """The tracks grouped by breather, the oldest first."""
        groups: list[list[Track]] = []
        for track in self.tracks:
            joined = (
                g for g in groups if any(frozenset((t.id, track.id)) in self._alike for t in g)
            )
            if group := next(joined, None):
                group.append(track)
            else:
                groups.append([track])
        return groups

    def findings(self, t: int, view: View | None) -> list[Finding]:
        """One for each name."""
        groups = self.breathers()
        # Someone who is being found may be the one who matters, unless a name is free for them.
        unnamed = len({track.name for track in self.tracks}) == len(self.names)
        doubt = bool(view and unnamed and self._has_candidate(view))
        self.crowded &= len(self.tracks) >= MAX_BREATHERS
        return [
            self._finding(t, view, [group for group in groups if group[0].name == name], doubt)
            for name in self.names
        ]

    def _has_candidate(self, view: View) -> bool:
        search = self.search
        if not search.numbers:  # it has not yet looked beside whoever was just found
            new = all(track.memory and track.memory.seconds <= 1 for track in self.tracks)
            return new and self._search_t == view.t
        if (
            not (search.rhythm and search.belief.there > LIKELY)
            or search.is_machine
            or search.fault
        ):
            return False
        return not any(_breathe_together(view, track, search, UNLIKE) for track in self.tracks)

    def _finding(
        self, t: int, view: View | None, groups: list[list[Track]], doubt: bool
    ) -> Finding:
        leads = [max(group, key=lambda one: (one.stopped, one.measuring)) for group in groups]
        findings = [one.finding(t) if one.memory or one.stored else NOT_FOUND for one in leads]
        stopped = [finding for finding in findings if finding.status == "no_breathing"]
        if stopped:
            finding = max(stopped, key=lambda one: one.since_breath or 0)
        elif len(findings) > 1:
            finding = SEVERAL
        elif not findings:
            finding = self._of_search(t)
        elif doubt and findings[0].status == "ok":
            finding = SEVERAL if self.search.numbers else self._of_search(t)
        else:
            finding = findings[0]
        self._had_rate |= finding.status == "ok"
        if view and view.seen_s < SEARCH_S and not self._had_rate:
            finding = _warming_up(finding, leads or [self.search])
        margins = [track.margin for track in leads if track.margin is not None]
        tracks = [
            _describe(group, track, own) for group, track, own in zip(groups, leads, findings)
        ]
        return finding._replace(
            breathers=len(groups),
            margin=min(margins, default=None),
            tracks=tuple(tracks),
            crowded=self.crowded,
        )

    def _of_search(self, t: int) -> Finding:
        finding = self.search.finding(t)
        if finding.status == "ok" or not self.search.numbers:  # it only needs time
            finding = Finding("no_signal", "starting")
        return self._masks.explain(finding, t)


def _warming_up(finding: Finding, tracks: Sequence[Track]) -> Finding:
    """In the first seconds a missing rate is no news, unless its cause is certain."""
    certain = finding.reason in ("pause", "two_people") or any(track.fault for track in tracks)
    if finding.status != "no_signal" or certain:
        return finding
    reason = "starting" if finding.reason == "not_found" else finding.reason
    return finding._replace(status="warming_up", reason=reason)


def _is_machine(track: Track) -> bool:
    return track.is_machine and track.numbers.get("same_area", 0) > LIKELY


def _breathe_together(view: View, one: Track, other: Track, least: float) -> bool:
    """Whether they are coherent at any lag, or have one rate. `other` may be the search."""
    own, found = one.memory, other.memory or other.rhythm
    if not (own and found) or one.stopped:
        return False
    alike = coherence(own.roi.signal(view, STEPS), found.roi.signal(view, STEPS)) > least
    return alike or abs(own.rate - found.rate) < max(SAME_RATE, SAME_RATE_SHARE * found.rate)


def _is_found_again(earlier: Track, found: Track) -> bool:
    assert earlier.place is not None and found.place is not None
    if earlier.measuring or earlier.belief.breathes > LIKELY:
        return False
    near = bool(np.linalg.norm(earlier.place - found.place) < REACH)
    moved = earlier.since_move < min(RETURN_S, earlier.since_rate + SETTLED_S)
    if earlier.stopped:  # whoever comes to help must not end their alarm from the bedside
        return near and moved
    return moved or (near and not earlier.still_s)


def _describe(group: Sequence[Track], track: Track, finding: Finding) -> Breather:
    assert track.place is not None
    area = (
        track.memory.roi.area if track.memory else areas.area_of(areas.squares(track.place[None]))
    )
    rows, columns = np.nonzero(area)
    corners = np.array([columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]) / areas.SIDE
    x, y = track.place.tolist()
    return Breather(
        ids=(track.id, *(one.id for one in group if one is not track)),
        place=(round(x, 3), round(y, 3)),
        box=(*corners[:2].tolist(), *(corners[2:] - corners[:2]).tolist()),
        status=finding.status,
        rr=finding.rr,
        since_breath=finding.since_breath,
        since_rate=track.since_rate,
    )
