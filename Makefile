VENV ?= .venv
BIN := $(VENV)/bin
# The environment keeps its Python, unless another is asked for: make PYTHON=python3.15 test
PYTHON ?= $(if $(wildcard $(BIN)/pip),$(BIN)/python,python3)
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
HAS := $(VENV)/has-$(VERSION)

.PHONY: run test lint docs setup venv

run: $(HAS)-package
	$(BIN)/turbograph run turbo-equalizer

test: $(HAS)-test
	$(BIN)/python -m pytest -q -n auto

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees docs site
	@echo 'Open site/index.html'

setup: $(HAS)-dev

venv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	@test ! -x $(BIN)/python || $(BIN)/python -V | grep -qF ' $(VERSION).' || $(PYTHON) -m venv --clear $(VENV)
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)

$(HAS)-package: pyproject.toml | venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(HAS)-test: pyproject.toml | venv
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ $(HAS)-package

$(HAS)-dev: pyproject.toml | venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(HAS)-package $(HAS)-test
