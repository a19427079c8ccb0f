# The engine on a simulated market: `docker compose up --build`. See docs/how-to/run-the-service.md.
# `--profile postgres` adds a second engine beside the first: two workers that share a PostgreSQL store.

x-rangerisk: &rangerisk
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  volumes:
    - store:/var/lib/rangerisk
    - kernels:/var/cache/rangerisk

x-worker: &worker
  <<: *rangerisk
  command: [run]
  restart: unless-stopped
  stop_grace_period: 60s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9470/readyz')"]
    interval: 10s
    timeout: 5s
    start_period: 120s

x-worker-settings: &worker-settings
  RANGERISK_KAFKA: kafka:19092
  RANGERISK_TOPIC: ticks
  RANGERISK_CALENDAR: 24/7
  RANGERISK_HTTP: 0.0.0.0:9470 # inside the container; before publishing it further, set RANGERISK_HTTP_TOKEN
  RANGERISK_HTTP_HOSTS: engine # as Prometheus calls it
  RANGERISK_PRUNE_AFTER: "400"

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  redis: # it needs no volume: the engine fills it again from the store
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --save, "", --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  seed:
    <<: *rangerisk
    command: [demo, --store, /var/lib/rangerisk/rangerisk.db]

  feed:
    <<: *rangerisk
    command: [demo-feed, --kafka, "kafka:19092", --topic, ticks]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}

  engine:
    <<: *worker
    environment:
      <<: *worker-settings
      RANGERISK_STORE: /var/lib/rangerisk/rangerisk.db
      RANGERISK_REDIS: redis://redis:6379/0
      RANGERISK_NOTIFY: ${NOTIFY:-}
    ports: ["127.0.0.1:9470:9470"]
    depends_on:
      seed: {condition: service_completed_successfully}
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]
      interval: 10s

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rangerisk.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 60s
    depends_on:
      prometheus: {condition: service_healthy}

  postgres:
    profiles: [postgres]
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: rangerisk
      POSTGRES_DB: rangerisk
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rangerisk}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck: # over TCP, because the server that sets up a new volume listens only on a socket
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, rangerisk]
      interval: 5s
      start_period: 30s

  postgres-seed:
    <<: *rangerisk
    profiles: [postgres]
    command: [demo, --store, "postgresql://rangerisk@postgres:5432/rangerisk"]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:-rangerisk} # the demo reads no RANGERISK_ variables
    depends_on:
      postgres: {condition: service_healthy}
      seed: {condition: service_completed_successfully} # which compiles the kernels for both

  worker:
    <<: *worker
    profiles: [postgres]
    deploy:
      replicas: 2
    environment:
      <<: *worker-settings
      RANGERISK_STORE: postgresql://rangerisk@postgres:5432/rangerisk
      RANGERISK_STORE_PASSWORD: ${POSTGRES_PASSWORD:-rangerisk}
      # Each store has a consumer group and a Redis database of its own.
      RANGERISK_GROUP: rangerisk-postgres
      RANGERISK_REDIS: redis://redis:6379/1
    ports: ["127.0.0.1::9470"]
    depends_on:
      postgres-seed: {condition: service_completed_successfully}
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}

volumes:
  alertmanager:
  grafana:
  kafka:
  kernels:
  postgres:
  prometheus:
  store:
