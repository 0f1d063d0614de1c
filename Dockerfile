FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/trialhelm \
    && /opt/trialhelm/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home trialhelm && install -d -o trialhelm /data
COPY --from=build /opt/trialhelm /opt/trialhelm
ENV PATH=/opt/trialhelm/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    TRIALHELM_DATABASE_URL=sqlite:////data/trialhelm.db
USER 10001
WORKDIR /data
# Or the SQLite database and its key would go when the container is removed.
VOLUME /data
EXPOSE 8000
# http.client, unlike urllib, takes no proxy from the environment.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["trialhelm"]
CMD ["serve", "--host", "0.0.0.0"]
