PYTHON ?= python3
VENV := .venv
READY := $(VENV)/ready

export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint

demo: $(READY)
	$(VENV)/bin/fcvd demo

test: $(READY)
	tests/install-tools.sh
	$(VENV)/bin/pytest -q -n auto

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/shellcheck install.sh tests/install-tools.sh .ci/run
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q 'pip>=25.1'
	$(VENV)/bin/pip install -q -e . --group dev
	touch $@
