import json

import pytest

from breathcam.monitor.margin import WeakZones
from tests.helpers import a_reading, assert_refused, breathcam


@pytest.mark.parametrize(
    ("query", "ok", "words"),
    [
        ("", True, "good margin"),
        ("?people=0", False, "Nobody there"),
        ("?people=2", False, "More than"),
    ],
)
def test_breathing_passes_only_with_one_clear_breather(query, ok, words):
    done = breathcam("doctor", f"sim:depth{query}", "--breathing", 40, "--json")
    (check,) = (one for one in json.loads(done.stdout)["checks"] if one["name"] == "breathing")
    assert (check["ok"], done.returncode) == (ok, not ok) and words in check["detail"]


def test_without_the_flag_it_says_that_breathing_was_not_checked():
    assert "was not checked" in breathcam("doctor", "sim:depth?people=0").stdout
    assert_refused(breathcam("doctor", "sim:depth", "--breathing", "nan"), "from 10 to")


def test_a_margin_is_a_problem_once_it_has_been_weak_for_a_minute():
    zones, margins = WeakZones(), [0.5] * 59 + [1.5] + [0.5] * 60
    said = [zones.update(a_reading(margin=margin)) for margin in margins]
    assert not any(said[:-1]) and "closer" in said[-1]
