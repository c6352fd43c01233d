"""What a zone can be in, and what moves it on. docs/design.md shows this table."""

from enum import Enum
from typing import NamedTuple


class State(Enum):
    """Each with its status and reason. Where it has none, checks/ gives them."""

    SEARCHING = "searching", None, None
    FOLLOWING = "following", None, None
    PAUSED = "paused", "no_signal", "pause"
    STOPPED = "stopped", "no_breathing", "pause"
    DISTURBED = "disturbed", "motion", "movement"
    LEFT = "left", None, None

    def __init__(self, _: str, status: str | None, reason: str | None) -> None:
        self.status, self.reason = status, reason


class Signs(NamedTuple):
    """What is so at one second."""

    overdue: bool
    heaving: bool
    measured: bool
    moving: bool
    nobody: bool
    gone: bool
    still: bool
    there: bool = True


class Move(NamedTuple):
    sign: str
    meaning: str
    start: tuple[State, ...]
    end: State


ANY = tuple(State)
KNOWN = tuple(state for state in State if state is not State.SEARCHING)

# Each second, the first row that fits is taken. If none does, the state stays.
MOVES = (
    Move("overdue", "a pause has lasted `apnea_after`", KNOWN, State.STOPPED),
    Move("heaving", "the person moves so much that no breath could show", KNOWN, State.DISTURBED),
    Move("measured", "a rhythm has passed every check for some seconds", ANY, State.FOLLOWING),
    Move("moving", "something moved in the last 3 s", ANY, State.DISTURBED),
    Move("nobody", "nobody is remembered", KNOWN, State.SEARCHING),
    Move("gone", "the person's place looks different", KNOWN, State.LEFT),
    Move("still", "the person's chest is still", KNOWN, State.PAUSED),
    Move("there", "the person is in place", KNOWN, State.FOLLOWING),
)


def next_state(state: State, signs: Signs) -> State:
    fitting = (move for move in MOVES if state in move.start and getattr(signs, move.sign))
    return next((move.end for move in fitting), state)
