"""Home Assistant's MQTT discovery message."""

import msgspec

from breathcam import __version__
from breathcam.outputs.output import Unit
from breathcam.reading import PATTERNS, REASONS, STATUSES

EXPIRE_S = 10
# A null renders as "None", which Home Assistant shows as unknown. An empty payload would keep
# the old number.
ENTITIES: dict[str, dict[str, object]] = {
    "rate": {
        "platform": "sensor",
        "name": "Respiratory rate",
        "value_template": "{{ value_json.rr }}",
        "unit_of_measurement": "breaths/min",
        "state_class": "measurement",
        "suggested_display_precision": 1,
        "icon": "mdi:lungs",
    },
    "status": {
        "platform": "sensor",
        "name": "Status",
        "value_template": "{{ value_json.status }}",
        "device_class": "enum",
        "options": STATUSES,
    },
    "reason": {
        "platform": "sensor",
        "name": "Why there is no rate",
        "value_template": "{{ value_json.reason }}",
        "device_class": "enum",
        "options": tuple(REASONS),
    },
    "since_rate": {
        "platform": "sensor",
        "name": "Time without a rate",
        "value_template": "{{ value_json.since_rate }}",
        "device_class": "duration",
        "unit_of_measurement": "s",
    },
    "pattern": {
        "platform": "sensor",
        "name": "Pattern",
        "value_template": "{{ value_json.pattern }}",
        "device_class": "enum",
        "options": PATTERNS,
    },
    "no_breathing": {
        "platform": "binary_sensor",
        "name": "No breathing",
        "device_class": "problem",
        # Off only while breathing is measured: an unseen sleeper is unknown, not well.
        "value_template": "{{ {'no_breathing': 'ON', 'ok': 'OFF'}.get(value_json.status) }}",
    },
}


def _entities(unit: Unit, zone: str) -> dict[str, dict[str, object]]:
    if not unit.no_rate_after:
        return ENTITIES
    at_first = "0" if zone in unit.optional else "value_json.t"
    waited = f"({at_first} if value_json.since_rate is none else value_json.since_rate)"
    return ENTITIES | {
        "no_rate": {
            "platform": "binary_sensor",
            "name": "No rate",
            "device_class": "problem",
            "value_template": f"{{{{ 'ON' if {waited} >= {unit.no_rate_after:f} else 'OFF' }}}}",
        }
    }


def discovery(prefix: str, base: str, unit: Unit) -> tuple[str, bytes]:
    """The topic and payload that describe a unit whose topics begin with `base`."""
    components = {
        f"{zone}_{key}": entity
        | {
            "name": entity["name"] if len(unit.zones) == 1 else f"{entity['name']} {zone}",
            "unique_id": f"{unit.device}/{zone}/{key}",
            "state_topic": f"{base}/{zone}/reading",
            "expire_after": EXPIRE_S,
        }
        for zone in unit.zones
        for key, entity in _entities(unit, zone).items()
    }
    message = {
        "device": {"identifiers": [unit.device], "name": unit.device, "model": "breathcam"},
        "origin": {"name": "breathcam", "sw_version": __version__},
        "availability_topic": f"{base}/availability",
        "components": {key.replace(".", "_dot_"): value for key, value in components.items()},
    }
    node = unit.device.replace(".", "_dot_")
    return f"{prefix}/device/{node}/config", msgspec.json.encode(message)
