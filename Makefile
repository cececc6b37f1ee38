PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test lint

run: .venv/.core
	$(BIN)/hho poisson --degree 2 --output u.vtu

test: .venv/.test
	$(BIN)/python -m pytest -q

# mypy reads an installed tree, the only place where hho and hho.kernels lie together.
lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && cp -r hho benchmarks "$$tree" && cp -r kernels "$$tree/hho" \
		&& cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" hho benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
