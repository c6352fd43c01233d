"""Home Assistant with MQTT and the blueprint alone. It prints each change of state as JSON,
and takes an action's domain, name and entity on each line of its input."""

import asyncio
import json
import sys
import threading

from homeassistant import bootstrap, runner


def say(**fields):
    print(json.dumps(fields, default=str), flush=True)


def say_state(state):
    say(entity=state.entity_id, state=state.state, attributes=dict(state.attributes))


async def main(folder, port):
    # Stock, it would also load analytics and discovery.
    bootstrap.DEFAULT_INTEGRATIONS.clear()
    bootstrap.CRITICAL_INTEGRATIONS.clear()
    hass = await bootstrap.async_setup_hass(runner.RuntimeConfig(folder, skip_pip=True))

    async def changed(event):
        if state := event.data["new_state"]:
            say_state(state)
        else:
            say(entity=event.data["entity_id"], state="removed")

    async def notify(call):
        say(notified=call.data["title"], data=call.data["data"])

    def obey():
        for domain, name, entity in map(str.split, sys.stdin):
            hass.services.call(domain, name, {"entity_id": entity})

    threading.Thread(target=obey, daemon=True).start()
    hass.services.async_register("notify", "phone", notify)
    hass.bus.async_listen("state_changed", changed)
    for state in hass.states.async_all():
        say_state(state)
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        given = {"broker": "127.0.0.1", "port": int(port)}
        given["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off"}
        await hass.config_entries.flow.async_configure(flow["flow_id"], given)
    await hass.async_run()


asyncio.run(main(*sys.argv[1:]))
