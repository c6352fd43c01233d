import pkgutil

from breathcam.monitor import checks
from breathcam.monitor.states import ANY, MOVES, Signs, State, next_state
from breathcam.reading import REASONS
from tests.helpers import REPOSITORY, table_rows


def test_the_manual_shows_the_table_that_runs():
    text = (REPOSITORY / "docs/design.md").read_text()
    shown = table_rows(text[text.index("| When | From |") :].partition("\n\n")[0])
    assert [tuple(row.values()) for row in shown] == [
        (move.meaning, "any" if move.start == ANY else "any but searching", move.end.name.lower())
        for move in MOVES
    ]


def test_each_reason_has_a_check_a_test_and_a_line_in_the_manual():
    folder, manual = REPOSITORY / "tests/monitor/checks", REPOSITORY / "docs/usage.md"
    assert {module.name for module in pkgutil.iter_modules(checks.__path__)} == set(REASONS)
    assert {path.stem.removeprefix("test_") for path in folder.glob("test_*.py")} == set(REASONS)
    assert all(f"| `{reason}` |" in manual.read_text() for reason in REASONS)


def test_an_alarm_outranks_every_other_sign_and_needs_someone_followed():
    everything = Signs(*[True] * 7)
    assert next_state(State.PAUSED, everything) is State.STOPPED
    assert next_state(State.SEARCHING, everything) is State.FOLLOWING
