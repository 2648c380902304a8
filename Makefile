PYTHON ?= python3
BIN := .venv/bin
# The tests start the command hundreds of times, and it would compile its libraries each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest system-packages micropython

demo: .venv/installed
	$(BIN)/emcsite demo

test: lint pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: .venv/installed-dev system-packages micropython
	@# One worker more than there are cores, since many tests wait for a broker or a daemon.
	$(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist worksteal

system-packages: | $(BIN)/pip
	@PYTHON=$(PYTHON) .ci/system-packages .ci/packages

# After the other packages, as apt runs one at a time.
micropython: system-packages
	@.ci/micropython

$(BIN)/pip:
	@PYTHON=$(PYTHON) .ci/system-packages /dev/null
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@# The tests fake lgpio, which has no wheel for Python 3.13.
	$(BIN)/pip install --quiet --no-deps 'rpi-lgpio>=0.6'
	touch $@ .venv/installed
