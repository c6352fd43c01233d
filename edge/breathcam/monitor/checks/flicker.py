"""The clearest rhythm is the light's, or the encoder's."""

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ
from breathcam.monitor.body import likeness
from breathcam.monitor.checks import not_found
from breathcam.monitor.second import Second

MIN_SHARE = 0.25  # of the change in brightness that the waveform explains; tuned
BANDS = 1.0  # half of what the bands' cosine and sine would give if the waveform were theirs
MIN_SWING = 0.003  # of the picture's brightness, RMS; measured: a close chest gives less
WIDESPREAD = 0.25  # of the series; tuned
ORDERED = 0.3  # agreement of neighbours. Measured: a close chest gave 0.8, and an encoder 0.06
IN_STEP = 0.4  # share of the picture's jumps. Measured: chests gave 0.26, and an encoder 0.54


def check(second: Second) -> bool:
    """A lamp or a hunting exposure moves shadows and highlights, while a breath barely changes
    the brightness of the whole picture."""
    output, bands = second.output, second.view.cells.bands
    if not_found.check(second):
        return bands is not None
    if (
        bands is not None
        and sum(likeness(band[-RECENT:], output.waveform) for band in bands) > BANDS
    ):
        return True
    for picture in (picture for picture in second.view.pictures if picture.sensor == "rgb"):
        share = likeness(picture.light, output.waveform)
        swing = picture.light.std() * share**0.5 * 60 * STEP_HZ / (2 * np.pi * output.rate)
        if share > MIN_SHARE and swing > MIN_SWING:
            return True
        if not second.rules.wary and _is_encoders(second, picture.rows):
            return True
    return False


def _is_encoders(second: Second, rows: range) -> bool:
    """A quality that pulses moves cells all over the picture, each in a way of its own; or it
    hardly moves them, but the whole picture jumps in step with the rhythm."""
    cells, footprint = second.view.cells, second.footprint
    if len(footprint.extent) > WIDESPREAD * len(rows):
        ways = np.sign(cells.series[rows.start : rows.stop, -RECENT:] @ footprint.speed)
        return bool(np.mean(ways[1:] * ways[:-1]) < ORDERED)
    seen, calm = cells.seen[-RECENT:], cells.calm[-RECENT:]
    return likeness((calm - calm[seen > 0].mean()) * seen, second.output.waveform) > IN_STEP
