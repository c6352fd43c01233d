"""MQTT, with its spool and its discovery by Home Assistant."""
