# docker compose -f deploy/compose.yaml run --rm bursa init /var/lib/bursa
# docker compose -f deploy/compose.yaml up -d
#
# Multicast does not cross Docker's bridge, so every service uses the host's network (Linux only).
# The services listen on loopback until their configuration says otherwise.

name: bursa

services:
  bursa:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    network_mode: host
    volumes: ["exchange:/var/lib/bursa"]
    restart: unless-stopped
    stop_grace_period: 2m
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 8192
      core: 0
    logging:
      driver: local

  # This service starts only with `--profile fix`. See docs/reference/fix.md.
  fix:
    extends: bursa
    profiles: [fix]
    command: [fix, /var/lib/bursa, --json-logs]
    depends_on: [bursa]
    # The image's health check tests the exchange, not the bridge.
    healthcheck:
      disable: true

  prometheus:
    image: prom/prometheus:v2.42.0
    network_mode: host
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  exchange:
  metrics:
