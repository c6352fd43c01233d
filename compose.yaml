# breathcam and a broker. Put CAMERA, CAMERA_PASSWORD, PAGE_TOKEN and TZ in .env; see docs/field-unit.md.
services:
  breathcam:
    build: .
    image: breathcam
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      TZ: ${TZ:?put your time zone in .env, as in TZ=Europe/Oslo}
    ports: ["8080:8080"]
    volumes: ["state:/var/lib/breathcam"]
    configs: [{source: breathcam, target: /etc/breathcam/breathcam.toml}]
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
      out = ["mqtt://mosquitto", "http://0.0.0.0:8080", "history:"]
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
