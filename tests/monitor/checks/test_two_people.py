import numpy as np
import pytest

from breathcam.features.series import MOTION, RECENT, STEPS, gather, grid_places
from breathcam.inference.model import ModelOutput
from breathcam.monitor.checks import two_people
from breathcam.monitor.checks.context import CheckContext, Rules
from breathcam.monitor.view import View


@pytest.mark.parametrize(("rates", "two"), [((14, 18), True), ((14, 14), False)])
def test_a_sum_of_two_bodies_is_refused_and_two_parts_of_one_are_not(rates, two):
    places, t = grid_places(1, 10, MOTION), np.arange(STEPS + 1) / 4
    chests = np.sin(2 * np.pi * np.outer(rates, t) / 60).astype(np.float32)
    series = np.diff(chests[(places[:, 0] > 0.5).astype(int)])
    series *= (np.abs(places[:, :1] - 0.5) > 0.3).astype(np.float32)
    view = View(64, gather(series, places, np.ones(STEPS, np.float32)))
    output = ModelOutput(chests.sum(0)[-RECENT:], np.ones((2, RECENT)), 16, 1, 0.1, 1, None)
    context = CheckContext(view, np.ones(len(places), bool), output, None, Rules("adult", 15, 2))
    assert bool(two_people.pair(context)) == two
