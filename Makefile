# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# In any other editable mode, twistd does not find the plugins.
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check \
	--config-settings editable_mode=compat --editable
BUILD_INPUTS = setup.cfg setup.py $(wildcard twisted_oboe/parsing/c/*)

.PHONY: demo test lint

demo: $(VENV)/has-package
	@$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/has-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@
