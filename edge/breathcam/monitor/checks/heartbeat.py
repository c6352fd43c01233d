"""The clearest rhythm is the pulse."""

from breathcam.monitor.second import Second

SLOWEST = 50  # a minute: above any resting child's breathing, and below most pulses
# Pixels of a picture 160 wide. Measured: a wrist that fills the picture gave up to 0.2, and a
# made chest that pants 0.4.
MAX_SWING = 0.25


def check(second: Second) -> bool:
    """Fast and slight. So is an infant's breathing, whose pulse is too fast to be followed."""
    if second.output.rate < SLOWEST or second.rules.age == "infant":
        return False
    footprint = second.footprint
    filmed = any(p.sensor == "rgb" and footprint.rows[0] in p.rows for p in second.view.pictures)
    return filmed and footprint.swing < MAX_SWING
