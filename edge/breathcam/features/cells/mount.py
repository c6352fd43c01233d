"""Takes the camera's own motion out of the cells'."""

import numpy as np

from breathcam.frame import Array

MEMORY = 0.97  # of a cell's misfit, from step to step: about 8 s
FLOOR = 1e-5  # pixels squared, under which a misfit is as good as none
ROUNDS = 2


class Mount:
    """Fits one shift and turn to all cells. A cell counts for less the more it has strayed from
    that fit, so the room decides and a chest does not."""

    def __init__(self, rows: int, columns: int) -> None:
        y, x = np.mgrid[:rows, :columns].astype(np.float32) + 0.5
        self._turn = (rows / 2 - y) * 3 / columns, (x - columns / 2) * 3 / columns
        self._misfit = np.zeros(2 * rows * columns, np.float32)
        self.motion = np.zeros(3, np.float32)  # across, down, and turning, in the last step

    def steady(self, motion: Array, across: Array, down: Array) -> Array:
        """`across` and `down` are what the cells would measure of a shift by 1."""
        turn = across * self._turn[0] + down * self._turn[1]
        answers = np.stack([across, down, turn]).reshape(3, -1)
        left = motion = motion.ravel()
        for _ in range(ROUNDS):
            misfit = MEMORY * self._misfit + (1 - MEMORY) * left * left
            weighed = answers / (misfit + FLOOR + 0.3 * left * left)
            normal = weighed @ answers.T + np.eye(3, dtype=np.float32)
            self.motion = np.linalg.solve(normal, weighed @ motion)
            left = motion - self.motion @ answers
        self._misfit = MEMORY * self._misfit + (1 - MEMORY) * np.minimum(left * left, 0.05)
        return left
