# beammap with Redis, Prometheus and Grafana, on this host's loopback only:
#   docker compose -f deploy/compose.yaml up --build
name: beammap

services:
  beammap:
    build: { context: .., target: cpu }
    read_only: true
    tmpfs: ["/tmp:exec"]
    volumes: ["data:/data"]
    environment:
      BEAMMAP_REDIS: redis://redis:6379
      BEAMMAP_REDIS_WAIT_S: "60"
      BEAMMAP_MODEL: /data/model
      BEAMMAP_AWAIT_MODEL: "true"
      BEAMMAP_ALLOW_OPEN: "true" # Set tokens instead before you publish the ports any wider.
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:50051:50051"]
    depends_on: [redis]
    restart: unless-stopped

  redis:
    image: valkey/valkey:8.1-alpine
    command: [--save, "", --maxmemory, 1gb, --maxmemory-policy, noeviction]

  prometheus:
    image: prom/prometheus:v2.55.1
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.3.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/beammap.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/beammap.yaml:ro
      - ./grafana/beammap.json:/dashboards/beammap.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  data:
