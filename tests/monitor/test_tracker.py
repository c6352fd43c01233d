import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.monitor.tracker import TRANSITIONS, Evidence, State, Tracker
from breathcam.reading import REASONS
from tests.helpers import REPOSITORY, table_rows

BREATH, STILL = Evidence(rhythm=3, stillness=-7), Evidence(rhythm=-3, stillness=3)
BLIND, NOBODY = Evidence(rhythm=-3, stillness=3, visibility=0), Evidence(rhythm=-3)
ANY = st.builds(
    Evidence,
    rhythm=st.floats(-12, 3),
    stillness=st.none() | st.floats(-7, 3),
    motion=st.sampled_from([-6, 1.5, 7]),
    visibility=st.floats(0, 1),
    prior=st.floats(-4, 1.5),
    lag_s=st.floats(0, 10),
)


def run(*seconds, before=(BREATH,) * 20):
    """A letter for each second: A for no_breathing, r for a rate, and - for neither."""
    tracker, letters = Tracker(15), ""
    for evidence in (*before, *seconds):
        tracker.update(evidence)
        assert tracker.belief.min() >= 0 and tracker.belief.sum() == pytest.approx(1)
        letters += "A" if tracker.stopped else "r" if tracker.measuring else "-"
    return letters[len(before) :]


def test_clear_breathing_gets_a_rate_in_seconds_and_doubtful_breathing_never():
    assert run(*[Evidence(rhythm=3)] * 4, before=()) == "-rrr"
    assert "r" not in run(*[Evidence(rhythm=-0.2)] * 600, before=())


def test_a_short_gap_keeps_the_rate_and_a_long_one_is_an_alarm():
    assert set(run(*[STILL] * 7, *[BREATH] * 9)) == {"r"}
    found = run(*[STILL] * 600)
    assert 14 <= found.index("A") <= 18 and set(found[18:]) == {"A"}


def test_breaths_end_it():
    assert run(*[STILL] * 30, *[BREATH] * 10).endswith("rrrr")


@given(st.integers(3, 40))
def test_one_odd_second_neither_restarts_the_count_nor_ends_the_alarm(at):
    odd = Evidence(rhythm=3, stillness=-3)
    found = run(*[STILL] * at, odd, *[STILL] * (60 - at))
    assert set(found[21:]) == {"A"}


@given(st.integers(1, 300))
def test_what_cannot_be_seen_neither_begins_an_alarm_nor_ends_one(blind_s):
    assert "A" not in run(*[BLIND] * blind_s, *[BREATH] * 5)
    assert "A" not in run(*[STILL] * 8, *[BLIND] * blind_s)
    assert set(run(*[STILL] * 20, *[BLIND] * blind_s)[20:]) == {"A"}


def test_the_count_goes_on_after_a_blind_spell():
    assert run(*[STILL] * 10, *[BLIND] * 20, *[STILL] * 8).endswith("A")


@given(st.lists(ANY, max_size=80))
def test_with_no_sleeper_there_is_no_alarm(seconds):
    assert "A" not in run(*(one._replace(stillness=None) for one in seconds), before=[NOBODY])


@given(st.lists(ANY, max_size=80))
def test_whatever_came_before_plain_evidence_decides(seconds):
    assert run(*seconds, *[STILL] * 25).endswith("A")
    assert run(*seconds, *[BREATH] * 10).endswith("r")


def test_the_manual_shows_the_table_that_runs():
    text = (REPOSITORY / "docs/design.md").read_text()
    shown = table_rows(text[text.index("| From, to |") :].partition("\n\n")[0])
    names = [state.name.lower() for state in State]
    assert [row["From, to"] for row in shown] == names
    assert np.array_equal([[float(row[to] or 0) for to in names] for row in shown], TRANSITIONS)


def test_each_reason_has_a_test_and_a_line_in_the_manual():
    folder, manual = REPOSITORY / "tests/monitor/checks", REPOSITORY / "docs/usage.md"
    assert {path.stem.removeprefix("test_") for path in folder.glob("test_*.py")} == set(REASONS)
    assert all(f"| `{reason}` |" in manual.read_text() for reason in REASONS)
