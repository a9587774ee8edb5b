# Each target does its own set-up, in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve test lint install-check

demo: .venv/installed
	@test -f demo/study.toml || $(BIN)/uqcore example crack-growth demo
	$(BIN)/uqcore run demo/study.toml --out demo/result.nc

serve: .venv/installed
	$(BIN)/uqcore serve

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check:
	$(PYTHON) tests/install_check.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	@touch $@ .venv/installed
