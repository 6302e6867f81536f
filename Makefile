PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint coverage bench cluster soak mutants parsers

run: .venv/.run
	$(BIN)/twist --log-format=text vatp --dialect=all --web=8000 --recharge=5 $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -q -n 4 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

coverage: .venv/.dev
	$(BIN)/pytest -q -n 4 --cov

bench: .venv/.dev
	$(BIN)/python benchmarks/bench.py $(ARGS)

cluster: .venv/.dev
	$(BIN)/python benchmarks/cluster.py $(ARGS)

soak: .venv/.dev
	$(BIN)/python benchmarks/soak.py $(ARGS)

mutants: .venv/.dev
	$(BIN)/python benchmarks/mutants/run.py $(ARGS)

parsers: .venv/.dev
	$(BIN)/python benchmarks/parsers/run.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	@touch $@ .venv/.run
