# Never built: see docs/install.md. From the top of the checkout:
#   docker build --file deploy/docker/Dockerfile --tag trackwatch .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY daemon daemon
COPY drivers drivers
COPY models models
RUN python -m venv /opt/trackwatch \
    && /opt/trackwatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN apt-get update && apt-get install -y --no-install-recommends alsa-utils \
    && rm -r /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --groups dialout,audio --home-dir /var/lib/trackwatch trackwatch \
    && install -d -m 750 -o trackwatch -g trackwatch /var/lib/trackwatch
COPY --from=build /opt/trackwatch /opt/trackwatch
ENV PATH=/opt/trackwatch/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
USER trackwatch
VOLUME /var/lib/trackwatch
ENTRYPOINT ["trackwatch"]
CMD ["run", "/etc/trackwatch/site.toml"]
