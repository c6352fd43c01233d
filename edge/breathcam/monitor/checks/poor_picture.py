"""The picture has become too poor to show the breathing that it showed."""

import cv2
import numpy as np

from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.second import Second
from breathcam.sensors.liveness import DEAD, LIVELY, TILES

LESS_DETAIL = 0.75  # of what there was. Measured: a starved encoder left 0.6, and a pause all
ALL_OVER = 0.75  # of the tiles. Someone who leaves takes the detail of fewer with them


def check(second: Second) -> bool:
    """An encoder that drops its quality leaves out the sensor's noise and the fine detail all
    over the picture. A chest that stops changes neither. Breaths that still show are believed."""
    if second.body is None or second.breathing[-STEP_HZ:].any():
        return False
    then, now = second.body.then_and_now(second.view)
    if then is None or now is None or not then.sample.size:
        return False
    quiet = then.noise >= LIVELY and now.noise < DEAD * then.noise
    return quiet or bool(
        np.mean(_details(now.sample) < LESS_DETAIL * _details(then.sample)) >= ALL_OVER
    )


def _details(sample: Array) -> Array:
    """How much there is that is fine, in each tile."""
    rows = sample.astype(np.float32)
    parts = cv2.absdiff(rows[:, 1:], rows[:, :-1]), rows
    steps, level = (cv2.resize(one, (TILES, TILES), interpolation=cv2.INTER_AREA) for one in parts)
    return steps / (level + 1)
