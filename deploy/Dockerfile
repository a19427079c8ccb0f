# From the checkout's root: docker build -f deploy/Dockerfile -t rangerisk .
ARG BASE=docker.io/library/python:3.11-slim-bookworm
FROM $BASE AS build
ARG EXTRAS=all
COPY . /source
RUN python -m venv /opt/rangerisk && /opt/rangerisk/bin/pip install --no-cache-dir "/source[$EXTRAS]"

FROM $BASE
RUN groupadd --gid 10001 rangerisk \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/rangerisk --no-create-home rangerisk \
    && install -d -o rangerisk -g rangerisk /var/lib/rangerisk /var/cache/rangerisk
COPY --from=build /opt/rangerisk /opt/rangerisk
ENV PATH=/opt/rangerisk/bin:$PATH NUMBA_CACHE_DIR=/var/cache/rangerisk
USER 10001:10001
WORKDIR /var/lib/rangerisk
EXPOSE 9470
ENTRYPOINT ["rangerisk"]
CMD ["--help"]
