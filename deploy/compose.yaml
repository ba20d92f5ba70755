# A whole trial installation on one machine: docker compose -f deploy/compose.yaml up --build
# The console is at http://127.0.0.1:8080 and Grafana at http://127.0.0.1:3000. Ports are on loopback only, with no tokens.
name: forewarn

x-forewarn: &forewarn
  image: forewarn:local
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  volumes: ["./forewarn.toml:/etc/forewarn.toml:ro"]
  environment:
    FOREWARN_CONFIG: /etc/forewarn.toml
  depends_on:
    topics: { condition: service_completed_successfully }

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
  # Only this one builds the image, since builds that run side by side cannot share a name. The others wait for it.
  topics:
    <<: *forewarn
    build: ..
    command: [topics, create, --partitions, "6"]
    depends_on: [kafka]
  worker:
    <<: *forewarn
    command: [worker, --port, "8080"]
    restart: on-failure
    stop_grace_period: 60s
    deploy: { replicas: 2 }
  serve:
    <<: *forewarn
    command: [serve]
    restart: on-failure
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./forewarn.toml:/etc/forewarn.toml:ro", "data:/data"]
  simulator:
    <<: *forewarn
    command: [simulate, --broker, "kafka:9092", --rate, "100"]
  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../helm/forewarn/files/rules.yaml:/etc/prometheus/rules.yaml:ro
  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager.yaml:/etc/alertmanager/alertmanager.yml:ro"]
  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment: { GF_AUTH_ANONYMOUS_ENABLED: "true" }
    volumes:
      - ./grafana-source.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ../helm/forewarn/files/dashboard-provider.yaml:/etc/grafana/provisioning/dashboards/forewarn.yaml:ro
      - ../helm/forewarn/files/dashboards:/var/lib/grafana/dashboards/forewarn:ro

volumes:
  data: {}
