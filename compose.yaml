# breathcam and a broker. Put CAMERA, CAMERA_PASSWORD, PAGE_TOKEN and TZ in .env; see docs/field-unit.md.
services:
  breathcam:
    build: .
    image: breathcam
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      TZ: ${TZ:?put your time zone in .env, as in TZ=Europe/Oslo}
    ports: ["8443:8443"]
    volumes: ["state:/var/lib/breathcam"]
    configs:
      - {source: breathcam, target: /etc/breathcam/breathcam.toml}
      - {source: alert-url, target: /run/secrets/alert-url}
    secrets: [camera-password, web-token]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  mosquitto:
    image: docker.io/library/eclipse-mosquitto:2
    restart: unless-stopped
    # It asks for no password, so only this machine may reach it.
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["mosquitto:/mosquitto/data"]
    configs: [{source: mosquitto, target: /mosquitto/config/mosquitto.conf}]

configs:
  breathcam:
    content: |
      source = '${CAMERA:?put CAMERA=rtsp://user@host/path in .env}'
      age = '${AGE:-adult}'
      out = ['mqtt://mosquitto?commands=${COMMANDS:-0}', 'https://0.0.0.0:8443', 'history:'${ALERT_URL:+, 'alert:'}]
  # Not among the secrets, whose variables must exist.
  alert-url:
    content: |
      ${ALERT_URL:-}
  mosquitto:
    content: |
      listener 1883
      allow_anonymous true
      persistence true
      persistence_location /mosquitto/data/

secrets:
  camera-password: {environment: CAMERA_PASSWORD}
  web-token: {environment: PAGE_TOKEN}

volumes:
  state:
  mosquitto:
