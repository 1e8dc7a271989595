# POSTGRES_PASSWORD=… SMILECAST_WRITE_KEYS=… docker compose up --build
services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: smilecast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "smilecast"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  replica-1: &replica
    build: .
    environment:
      SMILECAST_DATABASE_URL: postgres://smilecast@postgres/smilecast
      PGPASSWORD: ${POSTGRES_PASSWORD}
      SMILECAST_WRITE_KEYS: ${SMILECAST_WRITE_KEYS:?set SMILECAST_WRITE_KEYS}
      SMILECAST_READ_KEYS: ${SMILECAST_READ_KEYS:-}
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    mem_limit: 1g
    stop_grace_period: 30s
    restart: unless-stopped

  replica-2: *replica

  proxy:
    image: nginx:1.28-alpine
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    ports:
      - "127.0.0.1:8080:8080"
    # nginx looks up each replica once, so it restarts whenever compose replaces one.
    depends_on:
      replica-1:
        condition: service_healthy
        restart: true
      replica-2:
        condition: service_healthy
        restart: true
    restart: unless-stopped

volumes:
  store:
