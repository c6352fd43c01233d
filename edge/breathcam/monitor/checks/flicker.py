"""The clearest rhythm is the light's."""

import numpy as np

from breathcam.features.series import RECENT, STEP_HZ
from breathcam.monitor.body import likeness
from breathcam.monitor.checks import not_found
from breathcam.monitor.second import Second

MIN_SHARE = 0.25  # of the change in brightness that the waveform explains; tuned
BANDS = 1.0  # half of what the bands' cosine and sine would give if the waveform were theirs
MIN_SWING = 0.003  # of the picture's brightness, RMS; measured: a close chest gives less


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
    return False
