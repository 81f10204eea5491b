#!/usr/bin/env bash
# Writes the Python code for the protocol into the given folder, by default the package's own.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
"${PYTHON:-python}" -m grpc_tools.protoc -I proto --python_out="$scratch" --pyi_out="$scratch" proto/beammap/v1/ingest.proto
cp "$scratch"/beammap/v1/* "${1:-xapp/service/proto}"
