"""The breathers of an unattended unit, which outlast a restart. The file holds no picture."""

from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from breathcam.errors import InputError, reason
from breathcam.monitor.track import StoredTrack, Track
from breathcam.text.faults import Faults
from breathcam.text.stored import recall, store

FRESH_S = 600  # after the stop, for which a breather is taken up. Later they are lost
SAVE_S = 120  # between writes while nothing happens, since cards wear out
PAUSE_STEP_S = 5  # of a pause's count, at each of which it is written until its alarm


class Stored(msgspec.Struct):
    saved_at: float = 0.0
    tracks: list[StoredTrack] = []


def pause_marks(tracks: Sequence[Track | StoredTrack]) -> dict[str, tuple[bool, int]]:
    """For each track: whether it has stopped, and else how far its pause has come."""
    return {
        one.id: (one.stopped, one.still_s // PAUSE_STEP_S * (not one.stopped)) for one in tracks
    }


class TrackStore:
    """A disk that fails is a problem to report. It never stops the readings."""

    def __init__(self, state_dir: Path, device: str, clock: Callable[[], float]) -> None:
        self._path, self._clock = state_dir / f"breathers-{device}.json", clock
        self._faults, self._waited_s = Faults("breathers"), 0
        self._saved: dict[str, tuple[bool, int]] = {}

    def load(self) -> list[StoredTrack]:
        try:
            stored = msgspec.convert(recall(self._path), Stored)
        except (InputError, msgspec.ValidationError) as error:
            cause = reason(error).partition("; ")[0]
            self._faults.report(f"those from before the restart are forgotten ({cause})")
            return []
        if self._clock() - stored.saved_at <= FRESH_S:
            return stored.tracks
        return [msgspec.structs.replace(track, memory=None) for track in stored.tracks]

    def is_due(self, tracks: Sequence[StoredTrack]) -> bool:
        """Whether to save now. The end of a short pause needs no save, since breaths also end it
        after a restart."""
        self._waited_s += 1
        now = pause_marks(tracks)
        before, self._saved = self._saved, now
        changed = now.keys() != before.keys() or any(
            now[key][0] != before[key][0] or now[key][1] > before[key][1] for key in now
        )
        return changed or (self._waited_s >= SAVE_S and bool(tracks or self._faults.present))

    def save(self, tracks: list[StoredTrack]) -> None:
        self._waited_s = 0
        try:
            store(self._path, msgspec.to_builtins(Stored(self._clock(), tracks)))
            self._faults.clear()
        except InputError as error:
            self._faults.report(f"{error}; until it works, a restart would forget them")

    def problems(self) -> list[str]:
        return self._faults.problems()
