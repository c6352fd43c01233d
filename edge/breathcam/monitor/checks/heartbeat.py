"""The clearest rhythm is the pulse."""

from breathcam.monitor.second import Second

# Pixels of a picture 160 wide. Measured: a wrist that fills the picture gave 0.07. A chest that
# pants moves by 3 mm or more, which is 0.16 from 3 m away.
MAX_SWING = 0.11


def check(second: Second) -> bool:
    """Fast and slight. So is an infant's breathing, whose pulse is too fast to be followed."""
    if not second.is_quick:
        return False
    footprint = second.footprint
    filmed = any(p.sensor == "rgb" and footprint.rows[0] in p.rows for p in second.view.pictures)
    return filmed and footprint.swing < MAX_SWING
