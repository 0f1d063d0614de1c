services:
  trialhelm:
    build: .
    command: ["serve", "--host", "0.0.0.0", "--workers", "2"]
    environment:
      TRIALHELM_DATABASE_URL: postgresql://trialhelm@database/trialhelm
      # Apart from the URL, so that no character in it needs escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD; see docs/deployment.md}
      # Required, since a token made on first start would sit in the container's log. It needs 20 or more characters.
      TRIALHELM_ADMIN_TOKEN: ${TRIALHELM_ADMIN_TOKEN:?Set TRIALHELM_ADMIN_TOKEN; see docs/deployment.md}
      # The rest are optional: see docs/deployment.md.
      TRIALHELM_SECRET_KEY: ${TRIALHELM_SECRET_KEY:-}
      TRIALHELM_OUTBOUND_HOSTS: ${TRIALHELM_OUTBOUND_HOSTS:-}
      TRIALHELM_LOG_LEVEL: ${TRIALHELM_LOG_LEVEL:-}
      TRIALHELM_MAX_BODY_BYTES: ${TRIALHELM_MAX_BODY_BYTES:-}
      TRIALHELM_SIMULATION_PROCESSES: ${TRIALHELM_SIMULATION_PROCESSES:-}
      TRIALHELM_DASK_SCHEDULER: ${TRIALHELM_DASK_SCHEDULER:-}
      TRIALHELM_TRUSTED_PROXIES: ${TRIALHELM_TRUSTED_PROXIES:-}
      TRIALHELM_PATH_PREFIX: ${TRIALHELM_PATH_PREFIX:-}
      # For calls out. The certificates' paths are the host's, and are mounted below.
      SSL_CERT_FILE: ${SSL_CERT_FILE:+/etc/trialhelm/authorities.pem}
      SSL_CERT_DIR: ${SSL_CERT_DIR:+/etc/trialhelm/authorities}
      HTTPS_PROXY: ${HTTPS_PROXY:-${https_proxy:-}}
      HTTP_PROXY: ${HTTP_PROXY:-${http_proxy:-}}
      ALL_PROXY: ${ALL_PROXY:-${all_proxy:-}}
      NO_PROXY: ${NO_PROXY:-${no_proxy:-}}
      # For sign-on, all three.
      TRIALHELM_OIDC_ISSUER: ${TRIALHELM_OIDC_ISSUER:-}
      TRIALHELM_OIDC_CLIENT_ID: ${TRIALHELM_OIDC_CLIENT_ID:-}
      TRIALHELM_OIDC_CLIENT_SECRET: ${TRIALHELM_OIDC_CLIENT_SECRET:-}
    volumes:
      - data:/data
      - ${SSL_CERT_FILE:-/dev/null}:/etc/trialhelm/authorities.pem:ro
      - ${SSL_CERT_DIR:-/dev/null}:/etc/trialhelm/authorities:ro
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
      interval: 10s
      timeout: 5s
      start_period: 30s
    restart: unless-stopped

  database:
    image: postgres:15
    environment:
      POSTGRES_USER: trialhelm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD; see docs/deployment.md}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new volume answers on its socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "trialhelm"]
      interval: 5s
      timeout: 3s
      retries: 12
    restart: unless-stopped

volumes:
  data:
  database:
