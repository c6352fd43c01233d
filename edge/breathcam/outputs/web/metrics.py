"""Readings and health in Prometheus's text format."""

from collections.abc import Iterable, Mapping

from breathcam.reading import STATUSES, Reading


def metrics(readings: Iterable[Reading], health: Mapping[str, object]) -> str:
    """A zone without a rate has no sample, so that no dashboard holds on to an old one."""
    rates, statuses = [], []
    for reading in readings:
        labels = f'device="{reading.device}",zone="{reading.zone}"'
        if reading.rr is not None:
            rates.append(f"breathcam_breaths_per_minute{{{labels}}} {reading.rr}")
        statuses += [
            f'breathcam_status{{{labels},status="{status}"}} {int(status == reading.status)}'
            for status in STATUSES
        ]
    lines = ["# TYPE breathcam_breaths_per_minute gauge", *rates]
    lines += ["# TYPE breathcam_status gauge", *statuses]
    for key, value in health.items():
        if isinstance(value, int | float) and key != "schema":
            counter = key.endswith("_dropped")
            name = f"breathcam_{key}{'_total' if counter else ''}"
            lines += [f"# TYPE {name} {'counter' if counter else 'gauge'}", f"{name} {value}"]
    return "\n".join(lines) + "\n"
