# A simulated plant, the service and PostgreSQL. See docs/deploy.md.
# Every container joins the network of "loopback", so the plant, the database and Dask listen on 127.0.0.1 alone.
name: rtod

x-rtod: &rtod
  image: rtod:local
  pull_policy: never
  network_mode: service:loopback
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  volumes: ["./deploy/site:/site:ro", "state:/state"]

x-database: &database
  RTOD_DB_PASSWORD: ${RTOD_DB_PASSWORD:?Put a line RTOD_DB_PASSWORD=... in a file named .env}

services:
  loopback:
    image: rtod:local
    pull_policy: build
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: [sleep, infinity]
    init: true
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    healthcheck: { disable: true }
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]

  postgres:
    image: postgres:17
    network_mode: service:loopback
    command: [postgres, -c, listen_addresses=127.0.0.1]
    restart: unless-stopped
    environment:
      POSTGRES_USER: rtod
      POSTGRES_PASSWORD: ${RTOD_DB_PASSWORD}
      POSTGRES_INITDB_ARGS: --auth-host=scram-sha-256
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rtod]
      interval: 3s
      retries: 40

  tokens:
    <<: *rtod
    command: [sh, /opt/rtod/first-start.sh, /site/site.toml, /state]
    environment: *database
    restart: "no"
    healthcheck: { disable: true }
    depends_on:
      postgres: { condition: service_healthy }

  plant:
    <<: *rtod
    command: [rtod, plant, /site/pumps.toml, --port, "4840"]
    healthcheck: { disable: true }

  rtod:
    <<: *rtod
    command: [rtod, serve, /site/site.toml, --json-logs]
    environment:
      <<: *database
      RTOD_SCHEDULER: ${RTOD_SCHEDULER:-}
    stop_grace_period: 90s
    depends_on:
      tokens: { condition: service_completed_successfully }

  dask-scheduler:
    <<: *rtod
    profiles: [dask]
    command: [dask, scheduler, --host, 127.0.0.1, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck: { disable: true }

  dask-workers:
    <<: *rtod
    profiles: [dask]
    command: [dask, worker, "tcp://127.0.0.1:8786", --nworkers, "2", --nthreads, "1", --host, 127.0.0.1,
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck: { disable: true }

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [prometheus]
    network_mode: service:loopback
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus,
              "--web.listen-address=0.0.0.0:9090"]
    group_add: ["10001"]
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - state:/state:ro
      - metrics:/prometheus
    depends_on:
      tokens: { condition: service_completed_successfully }

volumes:
  database:
  metrics:
  state:
