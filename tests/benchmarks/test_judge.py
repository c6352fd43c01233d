from types import SimpleNamespace

import pytest

from breathcam_benchmarks.accuracy.figures import count, figure
from breathcam_export.evaluation import cache
from breathcam_export.evaluation.catalogue import Scene

PAUSE = SimpleNamespace(
    rate=[20] * 30 + [0] * 50,
    there=[True] * 80,
    since_breath=[0] * 30 + list(range(1, 51)),
    pause=(30, 80),
    blind=(0, 0),
    alone=True,
)


def figures(*spans):
    """Of a run that is in alarm in these spans, and gives no rate."""
    alarmed = [any(start <= t < end for start, end in spans) for t in range(1, 81)]
    words = ["no_breathing" if on else None for on in alarmed]
    found = [
        SimpleNamespace(rr=None, status=word, alarm=word, no_rate=False, breathers=1, margin=3)
        for word in words
    ]
    counts = count(PAUSE, found)
    return lambda name: figure(name, [counts])


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([(46, 99)], (0, 0, 0)),
        ([(70, 99)], (1, 0, 0)),
        ([(46, 60)], (0, 1, 0)),
        ([(10, 14), (46, 99)], (0, 0, 1)),
    ],
)
def test_late_early_and_false_alarms_are_counted(spans, expected):
    names = "pauses missed, %", "alarms ended early, %", "false alarms an hour"
    assert tuple(figures(*spans)(name).some for name in names) == expected


def test_over_no_rates_the_error_is_absent_and_no_events_still_have_an_interval():
    assert figures()("MAE").value is None
    assert figures((46, 99))("pauses missed, %").high == pytest.approx(79.3, abs=0.1)


def test_a_scene_is_rendered_once_and_anew_for_another_front_end(tmp_path):
    (stale := tmp_path / f"cells-3-{'0' * 16}").mkdir()
    folder, scene = cache.prepare(tmp_path, "cells/3"), Scene("empty", 0, 0, False)
    _, path = cache.trace_of(scene, folder, "cells/3")
    made = path.stat().st_mtime_ns
    _, other = cache.trace_of(Scene("empty", 0, 0, True), folder, "cells/3")
    assert cache.trace_of(scene, folder, "cells/3")[1].stat().st_mtime_ns == made
    assert not stale.exists() and other.read_bytes() != path.read_bytes()
