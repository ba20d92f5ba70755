# The trial with PostgreSQL and two replicas of serve. It needs Compose 2.24.4 or later.
#   export FOREWARN_DATABASE_PASSWORD="$(openssl rand -hex 16)"
#   docker compose -f deploy/compose.yaml -f deploy/compose.replicas.yaml up --build
# Keep the password: PostgreSQL takes it only at its first start. The console is still at http://127.0.0.1:8080.
# Prometheus needs no change, since it scrapes every address of the name serve.
services:
  postgres:
    image: postgres:17.6
    restart: on-failure
    environment:
      POSTGRES_USER: forewarn
      POSTGRES_DB: forewarn
      POSTGRES_PASSWORD: &password ${FOREWARN_DATABASE_PASSWORD:?set it to a password for PostgreSQL}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new database answers on the socket and then stops.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, forewarn]
      interval: 2s
      retries: 60
  serve:
    deploy: { replicas: 2 }
    environment:
      FOREWARN_DATABASE: postgresql://forewarn@postgres:5432/forewarn
      FOREWARN_DATABASE_PASSWORD: *password
    ports: !reset []
    # The trial's volume, with its SQLite file, is left as it is. Each replica has scratch space of its own.
    volumes: !override ["./forewarn.toml:/etc/forewarn.toml:ro"]
    tmpfs: ["/data:uid=10001,gid=10001,size=2g"]
    depends_on:
      postgres: { condition: service_healthy }
  proxy:
    image: haproxy:3.2.4
    restart: on-failure
    read_only: true
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    depends_on: [serve]

volumes:
  postgres: {}
