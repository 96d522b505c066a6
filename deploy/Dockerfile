# Build from the repository's root: docker build -f deploy/Dockerfile -t bursa .

FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /src
# If compiling fails, Bursa installs as plain Python. The grep makes the build fail instead.
RUN python -m venv /opt/bursa \
    && /opt/bursa/bin/pip install --no-cache-dir '/src[databento,frames,load,nats,test,web,xlsx]' \
    && /opt/bursa/bin/bursa --version | grep compiled

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 710 --user-group --home-dir /var/lib/bursa bursa \
    && install -d -o bursa -g bursa -m 0700 /var/lib/bursa
COPY --from=build /opt/bursa /opt/bursa
ENV PATH=/opt/bursa/bin:$PATH
USER bursa
VOLUME /var/lib/bursa
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["bursa", "admin", "/var/lib/bursa", "status"]
ENTRYPOINT ["bursa"]
CMD ["serve", "/var/lib/bursa", "--json-logs"]
