"""Readings and health in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from breathcam.reading import ALARM_NAMES, EVENTS, REASONS, STATUSES, Reading


def metrics(readings: Iterable[Reading], health: Mapping[str, Mapping[str, Any]]) -> str:
    """A zone without a rate has no sample, so that no dashboard holds on to an old one."""
    gauges: dict[str, list[str]] = defaultdict(list, breaths_per_minute=[], status=[])
    for reading in readings:
        labels = f'device="{reading.device}",zone="{reading.zone}"'
        numbers = {"breaths_per_minute": reading.rr, "since_rate_seconds": reading.since_rate}
        numbers["standby"] = int(reading.standby)
        for name, number in numbers.items():
            if number is not None:
                gauges[name].append(f"{{{labels}}} {number}")
        for name, choices, current in (
            ("status", STATUSES, [reading.status]),
            ("reason", REASONS, [reading.reason]),
            ("event", EVENTS, reading.alarms),
            ("alarm", ALARM_NAMES, [reading.alarm]),
        ):
            gauges[name] += [f'{{{labels},{name}="{c}"}} {int(c in current)}' for c in choices]
    lines = []
    for name, samples in gauges.items():
        lines += [f"# TYPE breathcam_{name} gauge", *(f"breathcam_{name}{s}" for s in samples)]
    for key in dict.fromkeys(key for own in health.values() for key in own if key != "schema"):
        counter = key.endswith("_dropped")
        name = f"breathcam_{key}{'_total' if counter else ''}"
        samples = [
            f"{name}{_label(device) if len(health) > 1 else ''} {+value}"
            for device, own in health.items()
            for value in [len(own[key]) if key == "problems" else own.get(key)]
            if isinstance(value, int | float)
        ]
        lines += [f"# TYPE {name} {'counter' if counter else 'gauge'}", *samples] * bool(samples)
    return "\n".join(lines) + "\n"


def _label(device: str) -> str:
    return f'{{device="{device}"}}'
