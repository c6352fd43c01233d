"""The sensor is absent, hung or frozen."""

from breathcam.sensors.timeline import FAULT_S


def check(t: float, last_new_t: float) -> bool:
    return t - last_new_t >= FAULT_S
