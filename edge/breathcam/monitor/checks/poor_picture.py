"""The picture has become too poor to show the breathing that it showed."""

from breathcam.monitor.body import Body
from breathcam.monitor.view import View
from breathcam.sensors.liveness import DEAD, LIVELY

LESS_DETAIL = 0.75  # of what there was. Measured: a starved encoder left 0.6, and a pause all


def check(view: View, body: Body | None) -> bool:
    """An encoder that drops its quality leaves out the sensor's noise and the fine detail all
    over the picture. A chest that stops changes neither."""
    then, now = body.then_and_now(view) if body else (None, None)
    if then is None or now is None:
        return False
    quiet = then.noise >= LIVELY and now.noise < DEAD * then.noise
    return quiet or now.detail < LESS_DETAIL * then.detail
