# BASE may be your own SU image: any with Python 3.11 or later, or a Debian or Ubuntu that offers it.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
USER 0
RUN python3 -c 'import ssl' 2>/dev/null || { \
        apt-get update && apt-get install -y --no-install-recommends python3 && \
        rm -rf /var/lib/apt/lists/*; }

FROM python AS build
RUN python3 -c 'import ensurepip' 2>/dev/null || { \
        apt-get update && apt-get install -y --no-install-recommends python3-venv ca-certificates; }
# For the compiled loops. Without these, the image works more slowly.
RUN { apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev python3-dev; } || true
# EXTRAS=[cluster] adds Dask.
ARG EXTRAS=
COPY . /source
RUN python3 -m venv /opt/suflows && \
    /opt/suflows/bin/pip install --no-cache-dir "/source${EXTRAS}" && \
    /opt/suflows/bin/pip uninstall -y pip setuptools && \
    mkdir /opt/suflows/commands && \
    ln -s /opt/suflows/bin/su* /opt/suflows/commands/ && \
    if [ -x /opt/suflows/bin/dask ]; then ln -s /opt/suflows/bin/dask /opt/suflows/commands/; fi

FROM python
COPY --from=build /opt/suflows /opt/suflows
RUN mkdir -p /spill /data && chmod 1777 /spill /data
# Only the commands go on PATH, so that the base keeps its own python.
ENV PATH=/opt/suflows/commands:${PATH} CWP_TMPDIR=/spill MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
WORKDIR /data
# No shell stands between Docker and the filter, so signals reach it.
ENTRYPOINT []
CMD ["sugabor", "--help"]
