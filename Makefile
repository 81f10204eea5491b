PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# pip compiles nothing, so Python must keep the bytecode of the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest quick lint proto setup kernels

## Run the shipped model through the real service. It needs no torch.
demo: .venv/.serving
	$(BIN)/beammap demo

test:
	$(MAKE) --jobs 2 kernels pytest

## Four workers suit two cores, since many tests wait for servers.
pytest: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

## The tests that need no trained model and no compiled kernel.
quick: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m quick

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/buf lint
	for release in tests/released/v*/; do $(BIN)/buf breaking --against $${release}proto || exit; done
	@fresh=$$(mktemp -d) && PYTHON=$(BIN)/python proto/generate.sh $$fresh && \
		diff -r -x __init__.py -x __pycache__ $$fresh xapp/service/proto && rm -r $$fresh || \
		{ echo "The generated protocol code is not current: run make proto"; exit 1; }

proto: setup
	PYTHON=$(BIN)/python proto/generate.sh

## Install everything, with training and the development tools, into .venv.
setup: .venv/.developing

## Compile the engine's kernels. That needs no torch, so it can run while torch is installed.
kernels: .venv/.serving
	$(BIN)/python -m tests.kernels

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.serving: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.developing: .venv/.serving
	$(PIP) --editable '.[dev]'
	touch $@
