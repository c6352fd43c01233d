"""Readings and health in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from breathcam.reading import ALARMS, REASONS, STATUSES, Reading


def metrics(readings: Iterable[Reading], health: Mapping[str, object]) -> str:
    """A zone without a rate has no sample, so that no dashboard holds on to an old one."""
    gauges: dict[str, list[str]] = defaultdict(list, breaths_per_minute=[], status=[])
    for reading in readings:
        labels = f'device="{reading.device}",zone="{reading.zone}"'
        numbers = {"breaths_per_minute": reading.rr, "since_rate_seconds": reading.since_rate}
        for name, number in numbers.items():
            if number is not None:
                gauges[name].append(f"{{{labels}}} {number}")
        for name, choices, current in (
            ("status", STATUSES, [reading.status]),
            ("reason", REASONS, [reading.reason]),
            ("event", ALARMS, reading.alarms),
        ):
            gauges[name] += [f'{{{labels},{name}="{c}"}} {int(c in current)}' for c in choices]
    lines = []
    for name, samples in gauges.items():
        lines += [f"# TYPE breathcam_{name} gauge", *(f"breathcam_{name}{s}" for s in samples)]
    for key, value in health.items():
        if isinstance(value, int | float) and key != "schema":
            counter = key.endswith("_dropped")
            name = f"breathcam_{key}{'_total' if counter else ''}"
            lines += [f"# TYPE {name} {'counter' if counter else 'gauge'}", f"{name} {value}"]
    return "\n".join(lines) + "\n"
