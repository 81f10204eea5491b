# Targets: cpu (the default), gpu and train. Only train has torch, and the GIS formats of `beammap coverage`.
#   docker build --target cpu -t beammap:0.1.0-cpu .
# BASE needs python3 3.11 with venv. For a package mirror, add: --secret id=pip,src=pip.conf
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# PIP_CONSTRAINT pins the versions.
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_CONSTRAINT=/src/constraints.txt PATH=/opt/beammap/bin:$PATH
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY models models
COPY xapp xapp
RUN --mount=type=secret,id=pip,target=/etc/pip.conf python3 -m venv /opt/beammap && pip install .

FROM build AS build-gpu
# hadolint ignore=DL3013
RUN --mount=type=secret,id=pip,target=/etc/pip.conf pip install '.[gpu]'

FROM build AS build-train
# hadolint ignore=DL3013
RUN --mount=type=secret,id=pip,target=/etc/pip.conf pip install '.[gis,train]'

# Only /tmp and /data are written to, so the rest can be read-only.
FROM ${BASE} AS runtime
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home beammap && install -d -o beammap -g beammap /data
ENV PATH=/opt/beammap/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1 BEAMMAP_HOST=0.0.0.0 BEAMMAP_STATE_DIR=/data/state
ENV ORT_DISABLE_TELEMETRY=1
USER 10001:10001
WORKDIR /data
EXPOSE 8080 50051 4560 4561
ENTRYPOINT ["beammap"]
CMD ["serve"]

FROM runtime AS train
COPY --from=build-train /opt/beammap /opt/beammap
CMD ["train", "--help"]

FROM runtime AS gpu
COPY --from=build-gpu /opt/beammap /opt/beammap
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

FROM runtime AS cpu
COPY --from=build /opt/beammap /opt/beammap
