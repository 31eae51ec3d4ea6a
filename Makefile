PYTHON ?= python3
VENV ?= .venv
# Hydra overrides for `make run`, or pytest arguments for `make test`.
ARGS ?=
# qpth needs numpy 1, which Python 3.13 and later lack. Its tests are skipped there.
QPTH := $(shell $(PYTHON) -c "import sys; print(',qpth' * (sys.version_info < (3, 13)))")
EXTRAS ?= test,lint$(QPTH)

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt

.PHONY: run test lint

run: $(VENV)/.run
	$(BIN)/torchlpv $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('torchlpv needs Python 3.11 or later. Name one: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)

# With qpth too, so that a later `make test` does not have to change numpy.
$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[control$(QPTH)]"
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[$(EXTRAS)]"
	@touch $@ $(VENV)/.run
