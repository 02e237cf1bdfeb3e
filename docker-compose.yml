# A whole lake on one machine: see docs/deploying.md. Every port is published on loopback only.
name: dredge

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${LAKE_S3_KEY:-lakesoul}
  AWS_SECRET_ACCESS_KEY: ${LAKE_S3_SECRET:-lakesoul-secret}

x-dredge: &dredge
  build: .
  restart: unless-stopped
  environment:
    <<: *s3-keys
    LAKESOUL_PG_URL: jdbc:postgresql://postgres:5432/lakesoul?stringtype=unspecified
    LAKESOUL_PG_USERNAME: lakesoul
    LAKESOUL_PG_PASSWORD: ${LAKE_PG_PASSWORD:-lakesoul}
    AWS_ENDPOINT: http://s3:8333
    AWS_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"
    TEMPORAL_ADDRESS: temporal:7233
  depends_on:
    postgres: { condition: service_healthy }
    s3: { condition: service_healthy }
    temporal: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]
    interval: 15s
    timeout: 10s
    start_period: 30s

services:
  listener:
    <<: *dredge
    command: [listen, --metrics, "0.0.0.0:9464"]
    ports: ["127.0.0.1:9464:9464"]

  # docker compose up --detach --scale worker=3
  worker:
    <<: *dredge
    command: [worker, --drain, 100s, --metrics, "0.0.0.0:9464"]
    # Time to drain. A merge that is cut short is done again by another worker.
    stop_grace_period: 2m

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_DB: lakesoul
      POSTGRES_USER: lakesoul
      POSTGRES_PASSWORD: ${LAKE_PG_PASSWORD:-lakesoul}
    volumes:
      - postgres:/var/lib/postgresql/data
      # Run in order of name, on the first start only.
      - ./sql/lakesoul:/docker-entrypoint-initdb.d:ro
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      # By TCP, which opens only after those files have run.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=lakesoul]
      interval: 5s
      retries: 20

  temporal:
    image: temporalio/temporal:1.9.1
    restart: unless-stopped
    command:
      - server
      - start-dev
      - --ip=0.0.0.0
      - --db-filename=/home/temporal/temporal.db
      - --sqlite-pragma=journal_mode=WAL
      - --ui-disable-news-fetch
      - --dynamic-config-value=frontend.enableServerVersionCheck=false
      - --dynamic-config-value=matching.enableFairness=true
    environment:
      TEMPORAL_VERSION_CHECK_DISABLED: "1"
    volumes: ["temporal:/home/temporal"]
    ports: ["127.0.0.1:7233:7233", "127.0.0.1:8233:8233"]
    healthcheck:
      test: [CMD, temporal, operator, cluster, health, "--address=127.0.0.1:7233"]
      interval: 5s
      retries: 20

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command:
      - mini
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=0.0.0.0
      - -bucket=lake
      - -master.telemetry=false
      - -webdav=false
      - -admin.ui=false
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *s3-keys
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]
      interval: 5s
      retries: 20

volumes:
  postgres:
  s3:
  temporal:
