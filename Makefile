PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint validation

demo: .venv/.core
	$(BIN)/pde-actuarial demo

test: .venv/.dev
	$(BIN)/python -m pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/mypy

validation: .venv/.bench
	$(BIN)/python -m validation

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[soa]"
	touch $@

.venv/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

.venv/.bench: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[soa,bench]"
	touch $@
