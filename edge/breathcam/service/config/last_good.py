"""Which cameras run while the config has a fault. A typo must never hide a bed."""

from collections import Counter
from collections.abc import Callable, MutableMapping
from typing import NamedTuple

from breathcam.outputs import module_of, shown
from breathcam.service.config.settings import Values, numbered

CameraFaults = MutableMapping[int, list[tuple[str, str]]]  # by camera number: a key and a problem


class Cameras(NamedTuple):
    good: list[Values]  # worth remembering
    doubtful: list[Values]  # new, and with a fault
    known: set[int]  # the numbers of the tables for which a last good one runs
    kept: bool


def merge_cameras(
    tables: list[Values], last: list[Values], unit: str, last_unit: str, faults: CameraFaults
) -> Cameras:
    """With any fault, every last good camera runs as it was, and new tables run beside them. Even
    valid tables are not trusted: under a mistyped `[[camera]]`, a table of zones goes to the camera
    before it. Adds clashes between tables to `faults`."""
    _check(tables, unit, faults)
    if not faults:
        return Cameras(tables, [], set(), False)
    last = [_with_id(own, last_unit, number) for number, own in enumerate(last, 1)]
    known = _match(tables, last, unit)
    good, doubtful = list(last), list[Values]()
    for number, own in enumerate(tables, 1):
        if number not in known:
            own = _with_id(own, unit, number)
            while any(own["device_id"] == other["device_id"] for other in good + doubtful):
                own = own | {"device_id": numbered(own["device_id"][:42], len(good + doubtful) + 1)}
            (doubtful if number in faults else good).append(own)
    return Cameras(good, doubtful, known, bool(last))


def _with_id(table: Values, unit: str, number: int) -> Values:
    return {"device_id": numbered(unit, number)} | table


def _check(tables: list[Values], unit: str, faults: CameraFaults) -> None:
    seen = set()
    for number, table in enumerate(tables, 1):
        if (device := _with_id(table, unit, number)["device_id"]) in seen:
            problem = f"two cameras have the device_id {device}; rename one"
            faults[number].append(("device_id", problem))
        seen.add(device)
        for url in (url for url in table.get("out", ()) if not module_of(url)):
            faults[number].append(("out", f"camera {number}: unknown output {shown(url)!r}"))


def _match(tables: list[Values], last: list[Values], unit: str) -> set[int]:
    """The numbers of the tables that stand for a last good camera."""
    new, old = dict(enumerate(tables, 1)), dict(enumerate(last, 1))

    def pair(key: Callable[[int, Values], object]) -> None:
        counts = Counter(key(*item) for item in new.items())
        for number, table in list(new.items()):
            if (own := key(number, table)) and counts[own] == 1:
                for was in [n for n, other in old.items() if key(n, other) == own][:1]:
                    del new[number], old[was]

    pair(lambda _, table: table.get("device_id"))
    pair(lambda _, table: table.get("source"))
    # Match the rest by id or by source alone. A table in which both differ is a new camera.
    for number, table in list(new.items()):
        named = any(other["device_id"] == table.get("device_id") for other in last)
        if old and (named or not {"device_id", "source"} <= table.keys()):
            by_place = numbered(unit, number) in (other["device_id"] for other in old.values())
            if "source" not in table or named or by_place:
                del new[number], old[number if number in old else min(old)]
    return set(range(1, len(tables) + 1)) - new.keys()
