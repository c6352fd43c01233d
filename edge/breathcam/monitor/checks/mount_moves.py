"""The clearest rhythm is the whole picture's."""

import numpy as np

from breathcam.features.series import RECENT
from breathcam.monitor.body import likeness
from breathcam.monitor.checks import not_found
from breathcam.monitor.second import Second

RHYTHMIC = 0.5  # share of the mount's motion that lies at one rate; tuned
ALIKE = 0.6  # share of it that the waveform explains; tuned
LEFT_OVER = 1.0  # of its swing: what moves further than the mount is no remnant of it
# A model that reads the sway itself finds its worst remnants. Measured: 2.9, and a chest 4.3.
ANY_LEFT_OVER = 3.5


def check(second: Second) -> bool:
    """The front end has taken the mount's motion out of the series, all but a little."""
    if (mount := second.view.cells.mount) is None:
        return False
    motion = max(mount[:, -RECENT:], key=np.linalg.norm)
    if not_found.check(second):
        power = np.convolve(np.abs(np.fft.rfft(motion)[2:]) ** 2, np.ones(3))
        return power.max() > RHYTHMIC * power.sum() / 3
    alike = likeness(motion, second.output.waveform) > ALIKE
    left_over = LEFT_OVER if second.rules.wary else ANY_LEFT_OVER
    return alike and second.footprint.swing < left_over * second.footprint.swing_of(motion[None])
