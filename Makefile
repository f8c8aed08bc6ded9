PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo app test coverage lint docs bench

demo: .venv/installed
	$(BIN)/tofres demo

app: .venv/installed-app
	$(BIN)/tofres app

test: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4

coverage: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python tests/measure_coverage.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-docs
	rm -rf docs/_build
	$(ONE_THREAD) $(BIN)/sphinx-build -M html docs docs/_build --fail-on-warning --quiet
	@echo "The site is docs/_build/html/index.html"

bench: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-app: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[app]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/installed
