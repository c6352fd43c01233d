"""Home Assistant's MQTT discovery message."""

from collections.abc import Mapping, Sequence
from typing import Any

from breathcam import __version__
from breathcam.reading import ALARM_NAMES, EVENTS, PATTERNS, REASONS, STATUSES

Components = dict[str, dict[str, Any]]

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
    "no_rate": {
        "platform": "binary_sensor",
        "name": "No rate",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.no_rate else 'OFF' }}",
    },
}
ALARM = {
    "platform": "sensor",
    "name": "Alarm",
    "icon": "mdi:alarm-light",
    "device_class": "enum",
    "options": ("clear", "silenced", *ALARM_NAMES),
    "value_template": "{{ value_json.alarm or ('silenced' if value_json.silenced else 'clear') }}",
    "json_attributes_template": "{{ {'zone': value_json.zone, "
    "'priority': value_json.priority} | tojson }}",
}
ACKNOWLEDGE: dict[str, object] = {
    "platform": "button",
    "name": "Acknowledge",
    "icon": "mdi:bell-check",
    "payload_press": "acknowledge",
}
STANDBY: dict[str, object] = {
    "platform": "switch",
    "name": "Standby",
    "icon": "mdi:bed-empty",
    "payload_on": "standby",
    "payload_off": "watch",
    "value_template": "{{ 'standby' if value_json.standby else 'watch' }}",
}
EVENT = {
    "platform": "event",
    "name": "Event",
    "event_types": [f"{event}_{state}" for event in EVENTS for state in ("start", "end")],
    "value_template": "{{ {'event_type': value_json.event ~ '_' ~ value_json.state, "
    "'time': value_json.time, 'reason': value_json.reason, 'late': value_json.late} | tojson }}",
}
HEALTH: Components = {
    "problem": {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.problems else 'OFF' }}",
    },
    "problems": {
        "platform": "sensor",
        "name": "What is wrong",
        "icon": "mdi:alert",
        # A state holds 255 characters. The attribute has it all.
        "value_template": "{{ (value_json.problems | join(' ') or 'Nothing')[:255] }}",
        "json_attributes_template": "{{ {'problems': value_json.problems} | tojson }}",
    },
}


def node_of(name: str) -> str:
    return name.replace(".", "_dot_")


def components(
    base: str,
    device: str,
    zones: Sequence[str],
    before: Components,
    commands: bool = False,
    gone: Sequence[str] = (),
) -> Components:
    """Of a unit whose topics begin with `base`. `before` is what it announced last, and `gone`
    are zones that are no longer watched and still have an alarm."""
    found: Components = {}
    for zone, lasting in _lasting_names(zones, before).items():
        for key, entity in _entities(f"{base}/{zone}", commands).items():
            name = entity["name"] if len(zones) == 1 else f"{entity['name']} {zone}"
            own = {"name": name, "unique_id": f"{device}/{lasting}/{key}"}
            found[node_of(f"{lasting}_{key}")] = entity | own
    for zone in gone:
        for key, entity in _entities(f"{base}/{zone}", commands).items():
            if key in ("alarm", "acknowledge"):
                name = f"{entity['name']} {zone} (not watched)"
                own = {"name": name, "unique_id": f"{device}/{zone}/gone_{key}"}
                found[node_of(f"{zone}_gone_{key}")] = entity | own
    for key, entity in HEALTH.items():
        found[key] = entity | {"unique_id": f"{device}/{key}", "state_topic": f"{base}/health"}
    found["problems"]["json_attributes_topic"] = f"{base}/health"
    return found


def _entities(topic: str, commands: bool) -> Components:
    summary, command = f"{topic}/summary", {"command_topic": f"{topic}/command"}
    state = {"state_topic": summary, "expire_after": EXPIRE_S}
    entities = {key: entity | state for key, entity in ENTITIES.items()}
    entities["event"] = EVENT | {"state_topic": f"{topic}/event"}
    entities["alarm"] = ALARM | state | {"json_attributes_topic": summary}
    if commands:
        entities["acknowledge"] = ACKNOWLEDGE | command
        entities["standby"] = STANDBY | command | {"state_topic": summary}
    return entities


def message(base: str, device: str, now: Components, before: Components) -> dict[str, Any]:
    """A component that has only its platform is removed."""
    gone = {key: {"platform": entity["platform"]} for key, entity in before.items()}
    return {
        "device": {"identifiers": [device], "name": device, "model": "breathcam"},
        "origin": {"name": "breathcam", "sw_version": __version__},
        "availability_topic": f"{base}/availability",
        "components": gone | now,
    }


def _lasting_names(zones: Sequence[str], before: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The name in each zone's ids. The only zone keeps its ids whatever it is called."""
    earlier = {
        entity["state_topic"].split("/")[-2]: entity["unique_id"].split("/")[1]
        for entity in before.values()
        if entity.get("unique_id", "").endswith("/rate")
    }
    if len(earlier) == len(zones) == 1:
        return dict(zip(zones, earlier.values()))
    names = {zone: earlier[zone] for zone in zones if zone in earlier}
    for zone in (zone for zone in zones if zone not in earlier):
        names[zone] = zone if zone not in names.values() else f"{zone}-{len(names)}_"
    return {zone: names[zone] for zone in zones}
