# Home Assistant's add-on. It lies here because an add-on is built from its own folder.
name: breathcam
slug: breathcam
version: "0.4.0"
description: A contactless breathing monitor for a network camera. Not a medical device.
arch: [aarch64, amd64]
services: ["mqtt:want"]
ingress: true
ingress_port: 8099
ports: {8443/tcp: 8443}
ports_description: {8443/tcp: "The page outside Home Assistant, once it has a token"}
options:
  source: null
  device_id: nursery
  age: adult
  commands: false
schema:
  source: str
  camera_password: password?
  device_id: match(^[A-Za-z0-9][A-Za-z0-9_.-]{0,47}$)
  age: list(adult|child|infant)
  commands: bool?
  page_token: password?
  alert_url: password?
  apnea_after: float?
  rate_high: float?
  rate_low: float?
  watch_hours: str?
