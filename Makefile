PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test test-slow lint tables benchmarks gate baseline

run: .venv/.core
	$(BIN)/hho poisson --degree 2 --output u.vtu

test: .venv/.test
	$(BIN)/python -m pytest -q --numprocesses 2

test-slow: .venv/.test
	$(BIN)/python -m pytest -q -m slow

tables: .venv/.bench
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.local_cost

benchmarks: .venv/.bench
	for name in assembly solve reuse scaling curved solids waves; do $(BIN)/python -m benchmarks.$$name || exit; done

gate: .venv/.core
	$(BIN)/python -m benchmarks.gate

baseline: .venv/.core
	$(BIN)/python -m benchmarks.gate --move-baseline

# mypy reads a copy laid out as installed, with kernels/ inside hho/.
lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && cp -r hho benchmarks examples "$$tree" && cp -r kernels "$$tree/hho" \
		&& cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" hho benchmarks examples

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
