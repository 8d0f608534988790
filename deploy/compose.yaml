# STREAMCAST_PASSWORD=choose-one docker compose -f deploy/compose.yaml up --build --detach

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    environment:
      PASSWORD: ${STREAMCAST_PASSWORD:?choose a password for the broker}
    command:
      - sh
      - -ec
      - |
        umask 077
        mosquitto_passwd -c -b /tmp/passwords streamcast "$$PASSWORD"
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - "1883:1883"

  streamcast:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    depends_on: [mosquitto]
    environment:
      STREAMCAST_BROKER: mqtt://mosquitto:1883
      STREAMCAST_PASSWORD: ${STREAMCAST_PASSWORD:?choose a password for the broker}
      STREAMCAST_WORKERS: ${STREAMCAST_WORKERS:-1}
      # The default is the container's host name, which changes, and would leave old statuses behind.
      STREAMCAST_NAME: compose
    volumes:
      - state:/var/lib/streamcast
      - kernels:/var/cache/streamcast
    ports:
      # The page has no login, so it is kept to this machine.
      - "127.0.0.1:8080:8080"
    stop_grace_period: 90s

volumes:
  state:
  kernels:
