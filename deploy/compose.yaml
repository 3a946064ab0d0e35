# rtd, Prometheus and Grafana. From this folder:  GRAFANA_PASSWORD=... docker compose up
# As it stands, rtd runs its demo. Ports are open to this computer only.
name: rtd

services:
  rtd:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    stop_grace_period: 30s
    cap_drop: [ALL]
    ports: ["127.0.0.1:9810:9810", "127.0.0.1:10110:10110"]
    volumes:
      - state:/var/lib/rtd
    # For a real receiver, edit rtd.toml and take the # from these lines. All of /dev is mounted
    # so that a replug is seen; the rule allows only ttyACM devices to be opened.
    #  - ./rtd.toml:/etc/rtd/rtd.toml:ro
    #  - /dev:/dev
    #device_cgroup_rules: ["c 166:* rw"]
    #command: [run, /etc/rtd/rtd.toml, --http, "0.0.0.0:9810", --nmea, "0.0.0.0:10110"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  prometheus:
  grafana:
