import numpy as np
import pytest

from breathcam.features.cells.mount import steady


@pytest.mark.parametrize(
    ("still", "swayed", "taken_out"),
    [(10, False, True), (25, False, False), (25, True, True), (40, True, False)],
)
def test_a_mount_that_has_swayed_is_believed_for_longer(still, swayed, taken_out):
    path, responses = np.zeros((4, 256), np.float32), np.ones((4, 100), np.float32)
    path[0] = 0.02 * np.sin(np.arange(256) / 3)
    series = np.outer(np.arange(100) >= still, path[0])
    left = steady(series, path, responses, 256, swayed)
    assert (left is not None) == taken_out
    assert left is None or np.abs(left).max() < 0.001
