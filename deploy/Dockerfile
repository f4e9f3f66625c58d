# From the top of the checkout: docker build -f deploy/Dockerfile -t fatigue-monitor .
FROM python:3.12.11-slim-bookworm AS base

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
ARG EXTRAS=influxdb,modbus,notify
COPY . /source
RUN python -m venv /opt/fatigue-monitor \
    && /opt/fatigue-monitor/bin/pip install --no-cache-dir "/source[$EXTRAS]"

FROM base
COPY --from=build /opt/fatigue-monitor /opt/fatigue-monitor
ENV PATH=/opt/fatigue-monitor/bin:$PATH
# The import fails the build if the kernel was not compiled.
RUN python -c "import drivers._plain_rows, monitor.counting._kernel, monitor.history._tables, monitor.screening._scan" \
    && useradd --uid 10001 --user-group --groups dialout --home-dir /var/lib/fatigue-monitor fatigue-monitor \
    && install -d -o fatigue-monitor -g fatigue-monitor /var/lib/fatigue-monitor
USER fatigue-monitor
WORKDIR /var/lib/fatigue-monitor
VOLUME /var/lib/fatigue-monitor
EXPOSE 8350
ENTRYPOINT ["fatigue-monitor"]
CMD ["run", "/etc/fatigue-monitor/monitor.toml"]
