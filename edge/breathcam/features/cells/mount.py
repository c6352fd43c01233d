"""Finds the camera's own motion, and takes it out of the cells'."""

import numpy as np

from breathcam.features.cells.grid import Grid
from breathcam.features.kernel import native
from breathcam.features.series import RECENT
from breathcam.frame import Array

MEMORY = 0.97  # of a cell's misfit, from step to step: about 8 s
FLOOR, CEILING = 1e-5, 0.05  # of a misfit, in pixels squared
ROUNDS = 2
MODES = 4  # a shift across and down, a turn, and the zoom of a lens that focuses
RIDGE = np.eye(MODES, dtype=np.float32)
MIN_SPEED = 0.006  # pixels a step, RMS. Still cameras gave under 0.005
MAX_STILL = 0.2  # share of the cells. Swaying mounts left 0.14 or less, and most chests more
# A chest that fills the picture moves it far, and not all alike: 0.76 of the cells, against 0.92.
CLOSE_SPEED, RIGID = 0.04, 0.85
DOUBT_STEPS = 50  # how much evidence it takes that a cell does not move with the camera


class Mount:
    def __init__(self, grid: Grid) -> None:
        x, y = grid.places[: len(grid.places) // 2, :2].T - 0.5
        self._outward = 3 * np.array([x, y * np.float32(grid.shape[0] / grid.shape[1])])
        self._misfit = np.zeros(len(grid.places), np.float32)
        self.responses = np.zeros((MODES, len(self._misfit)), np.float32)

    def fit(self, motion: Array, shifts: Array) -> Array:
        """One step's shift across and down, its turn and its zoom. `shifts` is what the cells would
        measure of a shift by 1 across, and of one down."""
        found, rows = fit_mount(motion, shifts, self._outward, self._misfit, MEMORY, FLOOR, CEILING)
        self.responses, self._misfit = rows[:MODES], rows[MODES]
        return found


@native
def fit_mount(
    motion: Array, shifts: Array, outward: Array, misfit: Array, *limits: float
) -> tuple[Array, Array]:
    """The camera's motion, and as rows each cell's responses to it and its new residual. Cells with
    a large residual get a low weight, so the background decides the fit and a chest does not."""
    (memory, floor, ceiling), (x, y), across, down = limits, outward, shifts[:2], shifts[2:]
    modes = across, down, down * x - across * y, across * x + down * y
    responses, left = np.array(modes).reshape(MODES, -1), motion * motion
    for _ in range(ROUNDS):
        weighted = responses * (3 / (3 * (memory * misfit + floor) + left))
        found = np.linalg.solve(weighted @ responses.T + RIDGE, weighted @ motion)
        left = np.square(motion - found @ responses)
    return found, np.vstack([responses, memory * misfit + (1 - memory) * np.minimum(left, ceiling)])


def steady(
    series: Array, path: Array, responses: Array, steps: float, swayed: bool = False
) -> Array | None:
    """The series with the camera's motion subtracted, or None if the camera is still. After it has
    `swayed` the test is more lenient, since a correction that comes and goes looks like breaths."""
    speed = float(np.sqrt((path * path).sum(1).max() / max(steps, 1)))
    if speed < MIN_SPEED:
        return None
    clipped = np.clip(series, -1, 1)
    expected = np.einsum("in,in->n", responses, path @ path.T @ responses) + 1e-9
    found = np.einsum("in,in->n", responses, path @ clipped.T)
    gains = found / expected
    noise = np.maximum(np.einsum("nt,nt->n", clipped, clipped) - gains * found, 0) / steps
    say = 1 / (noise / expected + 0.04)  # a gain is never known to better than 0.2
    say /= say.sum()
    if say @ (gains < 0.5) > MAX_STILL * (1.5 if swayed and steps >= RECENT else 1):
        return None
    if speed > CLOSE_SPEED and say @ (np.abs(gains - 1) < 0.5) < RIGID:
        return None
    doubt = DOUBT_STEPS * noise
    gains = np.clip((found + doubt) / (expected + doubt), 0, 1.3)
    return series - (responses * gains).T @ path
