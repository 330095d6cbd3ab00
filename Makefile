PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup demo test test-slow lint docs benchmark

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/mixscale simulate blobs --rows 1000000 --out demo/table --overwrite
	$(BIN)/mixscale segment demo/table --truth truth --out demo/segments --overwrite

test: setup
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

# Installs need a package index. ISOLATE may name a command that cuts the rest off from the network.
ISOLATE ?= $(wildcard ../shared/bin/offline)
INSTALLS := installed_copy or builds_a_logged

test-slow: setup
	$(BIN)/python -m pytest -m slow -k "$(INSTALLS)"
	$(ISOLATE) $(BIN)/python -m pytest -m slow -k "not ($(INSTALLS))"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs docs/_build/html

benchmark: setup
	$(BIN)/python pipelines/benchmark.py
