PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test

demo: .venv/installed
	$(BIN)/emcsite demo

test: .venv/installed-dev
	@PYTHON=$(PYTHON) .ci/system-packages .ci/packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto

$(BIN)/pip:
	@PYTHON=$(PYTHON) .ci/system-packages /dev/null
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@# The tests fake lgpio, which has no wheel for Python 3.13.
	$(BIN)/pip install --quiet --no-deps 'rpi-lgpio>=0.6'
	touch $@ .venv/installed
